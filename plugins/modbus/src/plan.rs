//! From a client's points to the fewest requests.

use bumpless_plugin::driver::{About, Point, Problem};

use crate::address::{Range, Table};
use crate::value::{Order, Place};

/// The most registers that function 23 writes (6.17).
const EXCHANGE_LIMIT: usize = 121;

/// One request, and the points within it by their index.
#[derive(Debug, PartialEq)]
pub struct Batch {
    pub range: Range,
    pub points: Vec<(usize, Place)>,
}

#[derive(Debug, Default)]
pub struct Plan {
    pub reads: Vec<Batch>,
    pub writes: Vec<Batch>,
}

/// What a device allows.
#[derive(Clone, Copy, Default)]
pub struct Rules {
    pub order: Order,
    /// How many unused addresses in a row a read may cover.
    pub gap: usize,
    /// The most registers in one request, if that is fewer than the protocol's.
    pub limit: Option<usize>,
    pub uses_function_23: bool,
}

impl Batch {
    pub fn values(&self, cells: &[u16]) -> impl Iterator<Item = (usize, u64)> {
        let offset = |place: Place| usize::from(place.range.start - self.range.start);
        self.points.iter().map(move |&(point, place)| (point, place.value(&cells[offset(place)..])))
    }

    /// The inverse of [`Batch::values`], for points without gaps or overlaps.
    pub fn cells(&self, value_of: impl Fn(usize) -> Option<u64>) -> Option<Vec<u16>> {
        let mut cells = Vec::with_capacity(self.range.count);
        for &(point, place) in &self.points {
            cells.extend(place.cells(value_of(point)?));
        }
        Some(cells)
    }

    pub fn is_of_holding_registers(&self) -> bool {
        self.range.table == Table::HoldingRegisters
    }
}

impl Rules {
    fn limit(self, table: Table, writing: bool) -> usize {
        let exchanged = (writing && self.uses_function_23).then_some(EXCHANGE_LIMIT);
        let own = [self.limit, exchanged].into_iter().flatten().filter(|_| !table.holds_bits());
        own.fold(table.limit(writing), usize::min)
    }
}

impl Plan {
    pub fn new(points: &[Point], rules: Rules, problems: &mut Vec<Problem>) -> Self {
        let mut placed = Vec::new();
        for (index, point) in points.iter().enumerate() {
            match Place::of(index, point, rules.order, point.is_output) {
                Ok(place) => placed.push((place, index)),
                Err(problem) => problems.push(problem),
            }
        }
        placed.sort();
        let mut plan = Self::default();
        for (place @ Place { range, .. }, index) in placed {
            let writing = points[index].is_output;
            let (batches, gap) =
                if writing { (&mut plan.writes, 0) } else { (&mut plan.reads, rules.gap) };
            let start = usize::from(range.start);
            let last = batches.last_mut().filter(|last| last.range.table == range.table);
            let span =
                |batch: &Batch| range.end().max(batch.range.end()) - usize::from(batch.range.start);
            match last.filter(|last| start <= last.range.end() + gap) {
                Some(batch) if writing && start < batch.range.end() => {
                    let other = batch.points.last().map_or("", |(other, _)| &points[*other].name);
                    let message = format!("{range} overlaps the output {other}");
                    problems.push(
                        About::Point(index).problem(message, "give each output its own addresses"),
                    );
                }
                // A value is never split over two requests.
                Some(batch) if span(batch) <= rules.limit(range.table, writing) => {
                    batch.range.count = span(batch);
                    batch.points.push((index, place));
                }
                _ => batches.push(Batch { range, points: vec![(index, place)] }),
            }
        }
        plan
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(points: impl IntoIterator<Item = (String, u32, bool)>) -> (Plan, Vec<Problem>) {
        plan_with(Rules::default(), points)
    }

    fn plan_with(
        rules: Rules,
        points: impl IntoIterator<Item = (String, u32, bool)>,
    ) -> (Plan, Vec<Problem>) {
        let point = |(address, bits, is_output)| Point {
            name: "P".into(),
            address,
            type_name: String::new(),
            bits,
            is_output,
        };
        let mut problems = Vec::new();
        (
            Plan::new(&points.into_iter().map(point).collect::<Vec<_>>(), rules, &mut problems),
            problems,
        )
    }

    fn ranges(batches: &[Batch]) -> Vec<String> {
        batches.iter().map(|batch| batch.range.to_string()).collect()
    }

    #[test]
    fn neighbours_share_a_request_and_gaps_are_never_touched() {
        let inputs = [("h3", 16), ("H0", 32), ("h1", 16), ("i2", 16), ("c1", 8), ("c0", 1)];
        let (plan, _) = plan(inputs.map(|(address, bits)| (address.into(), bits, false)));
        assert_eq!(ranges(&plan.reads), ["c0..8", "i2", "h0..1", "h3"]);
    }

    #[test]
    fn requests_are_split_between_values_at_the_limit() {
        let both =
            (0..70).flat_map(|at| [false, true].map(|out| (format!("h{}", 2 * at), 32, out)));
        let (plan, _) = plan(both);
        assert_eq!(ranges(&plan.reads), ["h0..123", "h124..139"]);
        assert_eq!(ranges(&plan.writes), ["h0..121", "h122..139"]);
    }

    #[test]
    fn only_reads_cover_gaps_and_a_device_may_lower_the_limit() {
        let both = [0, 2, 5, 6, 7, 8, 9]
            .into_iter()
            .flat_map(|at| [false, true].map(|out| (format!("h{at}"), 16, out)));
        let (plan, _) = plan_with(Rules { gap: 1, limit: Some(4), ..Rules::default() }, both);
        assert_eq!(ranges(&plan.reads), ["h0..2", "h5..8", "h9"]);
        assert_eq!(ranges(&plan.writes), ["h0", "h2", "h5..8", "h9"]);
    }

    #[test]
    fn every_bad_point_is_reported() {
        let outputs =
            [("40001", 16), ("i0", 16), ("h0", 1), ("h65535", 32), ("h4", 32), ("h5", 16)];
        let (_, problems) = plan(outputs.map(|(address, bits)| (address.into(), bits, true)));
        let places: Vec<_> = problems.iter().map(|problem| problem.about).collect();
        assert_eq!(places, [0, 1, 2, 3, 5].map(About::Point));
    }
}
