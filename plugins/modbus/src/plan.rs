//! From a driver's points to the fewest requests that touch no other address.

use bumpless_plugin::driver::{About, Point, Problem};

use crate::address::{Range, Table};

/// One request, and the points within it by their index.
#[derive(Debug, PartialEq)]
pub struct Batch {
    pub range: Range,
    pub points: Vec<(usize, Range)>,
}

#[derive(Debug, Default)]
pub struct Plan {
    pub reads: Vec<Batch>,
    pub writes: Vec<Batch>,
}

impl Batch {
    /// Each point's value. The first bit is the lowest, and the first register the highest.
    pub fn values(&self, cells: &[u16]) -> impl Iterator<Item = (usize, u64)> {
        self.points.iter().map(|&(point, range)| {
            let own = cells[usize::from(range.start - self.range.start)..][..range.count].iter();
            let value = match range.table.holds_bits() {
                true => own.rfold(0, |value, bit| value << 1 | u64::from(*bit)),
                false => own.fold(0, |value, word| value << 16 | u64::from(*word)),
            };
            (point, value)
        })
    }

    /// The inverse of [`Batch::values`], for points that do not overlap.
    pub fn cells(&self, value_of: impl Fn(usize) -> Option<u64>) -> Option<Vec<u16>> {
        let mut cells = Vec::with_capacity(self.range.count);
        for &(point, range) in &self.points {
            let value = value_of(point)?;
            cells.extend((0..range.count).map(|at| match range.table.holds_bits() {
                true => (value >> at & 1) as u16,
                false => (value >> (16 * (range.count - 1 - at))) as u16,
            }));
        }
        Some(cells)
    }
}

fn place(index: usize, point: &Point) -> Result<Range, Problem> {
    let (about, address) = (About::Point(index), point.address.trim());
    let parsed = Table::split(address).and_then(|(table, rest)| Some((table, rest.parse().ok()?)));
    let Some((table, start)) = parsed else {
        let help = "write c (coil), d (discrete input), i (input register) or h (holding register) \
                    and a number from 0 to 65535; register 40001 is h0";
        return Err(about.problem(format!("{address:?} is no Modbus address"), help));
    };
    if point.is_output && !table.is_writable() {
        let help = "put an output on a coil (c) or a holding register (h)";
        return Err(about.problem(format!("{address} cannot be written"), help));
    }
    let count = point.bits as usize / if table.holds_bits() { 1 } else { 16 };
    if count == 0 {
        let help = "make the point a WORD, or put it on a coil (c) or a discrete input (d)";
        return Err(about.problem(format!("{address} has 16 bits, and the point has fewer"), help));
    }
    let message = || format!("{count} addresses from {address} on reach past 65535");
    Range::new(table, start, count).ok_or_else(|| about.problem(message(), "use a lower address"))
}

impl Plan {
    pub fn new(points: &[Point], problems: &mut Vec<Problem>) -> Self {
        let mut placed = Vec::new();
        for (index, point) in points.iter().enumerate() {
            match place(index, point) {
                Ok(range) => placed.push((range, index)),
                Err(problem) => problems.push(problem),
            }
        }
        placed.sort();
        let mut plan = Self::default();
        for (range, index) in placed {
            let writing = points[index].is_output;
            let batches = if writing { &mut plan.writes } else { &mut plan.reads };
            let start = usize::from(range.start);
            let last = batches.last_mut().filter(|last| last.range.table == range.table);
            let adjoining = last.filter(|last| start <= last.range.end());
            let span =
                |batch: &Batch| range.end().max(batch.range.end()) - usize::from(batch.range.start);
            match adjoining {
                Some(batch) if writing && start < batch.range.end() => {
                    let other = batch.points.last().map_or("", |(other, _)| &points[*other].name);
                    let message = format!("{range} overlaps the output {other}");
                    problems.push(
                        About::Point(index).problem(message, "give each output its own addresses"),
                    );
                }
                // A value is never split over two requests.
                Some(batch) if span(batch) <= range.table.limit(writing) => {
                    batch.range.count = span(batch);
                    batch.points.push((index, range));
                }
                _ => batches.push(Batch { range, points: vec![(index, range)] }),
            }
        }
        plan
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(points: impl IntoIterator<Item = (String, u32, bool)>) -> (Plan, Vec<Problem>) {
        let point =
            |(address, bits, is_output)| Point { name: "P".into(), address, bits, is_output };
        let mut problems = Vec::new();
        (Plan::new(&points.into_iter().map(point).collect::<Vec<_>>(), &mut problems), problems)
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
    fn the_high_word_and_the_low_bit_come_first() {
        let (plan, _) = plan([("c0".into(), 8, true), ("h0".into(), 32, true)]);
        let expected = [(0x03, vec![1, 1, 0, 0, 0, 0, 0, 0]), (0x1234_5678, vec![0x1234, 0x5678])];
        for (batch, (value, cells)) in plan.writes.iter().zip(expected) {
            assert_eq!(batch.cells(|_| Some(value)).unwrap(), cells);
            assert_eq!(batch.values(&cells).next().unwrap().1, value);
        }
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
