//! Rules that overlap or never fire, and values that no rule covers.

use bumpless_model::rfb::{Master, Rule};

use super::Rfb;
use super::matrix::{Matrix, Row};
use super::space::{Axis, Region, Set};
use crate::lower::Lowering;
use crate::lower::instance::Instance;
use crate::problem;

/// Ranges that are looked at for one matrix. Covering is a hard problem, so a limit is needed.
const MAX_WORK: usize = 5_000_000;
/// Gaps that are shown for one event.
const MAX_GAPS: usize = 3;

struct Coverage<'m> {
    matrix: &'m Matrix,
    axes: Vec<Axis>,
    work: usize,
}

/// The work has run out.
struct TooHard;

fn is_empty(region: &Region) -> bool {
    region.iter().any(Set::is_empty)
}

impl Coverage<'_> {
    fn spend(&mut self, region: &Region) -> Result<(), TooHard> {
        self.work += 1 + region.iter().map(Set::ranges).sum::<usize>();
        if self.work > MAX_WORK { Err(TooHard) } else { Ok(()) }
    }

    fn everything(&self) -> Region {
        self.axes.iter().map(|axis| axis.all.clone()).collect()
    }

    fn region(&mut self, row: &Row) -> Result<Region, TooHard> {
        let mut region = self.everything();
        for check in &row.checks {
            self.spend(&region)?;
            region[check.column] = region[check.column].and(&self.axes[check.column].set(check));
        }
        Ok(region)
    }

    fn shared(&mut self, one: &Region, other: &Region) -> Result<Option<Region>, TooHard> {
        self.spend(one).and(self.spend(other))?;
        let sets = one.iter().zip(other).map(|(one, other)| one.and(other));
        Ok(sets.map(|set| (!set.is_empty()).then_some(set)).collect())
    }

    /// Takes a region out of the others, and tells whether that changed them.
    fn remove(&mut self, open: &mut Vec<Region>, taken: &Region) -> Result<bool, TooHard> {
        let mut has_changed = false;
        for mut rest in std::mem::take(open) {
            let Some(shared) = self.shared(&rest, taken)? else {
                open.push(rest);
                continue;
            };
            has_changed = true;
            for (column, inside) in shared.into_iter().enumerate() {
                rest[column] = rest[column].without(&inside);
                if !rest[column].is_empty() {
                    self.spend(&rest)?;
                    open.push(rest.clone());
                }
                rest[column] = inside;
            }
        }
        Ok(has_changed)
    }

    /// Such as `Piece with Kind = 3 and Wet = TRUE`. It leaves out the variables that do not matter.
    fn example(&self, event: &str, region: &Region) -> String {
        let columns = self.matrix.columns.iter().zip(&self.axes).zip(region);
        let values = columns.filter(|((_, axis), set)| axis.all != **set);
        let values: Vec<_> = values
            .map(|((column, axis), set)| format!("{} = {}", column.name, axis.example(set)))
            .collect();
        if values.is_empty() {
            event.into()
        } else {
            format!("{event} with {}", values.join(" and "))
        }
    }
}

impl Lowering<'_> {
    pub(super) fn check_coverage(&mut self, instance: &Instance, master: &Master, rfb: &Rfb<'_>) {
        let matrix = &rfb.matrix;
        let axes = (0..matrix.columns.len()).map(|column| Axis::of(matrix, column)).collect();
        if self.check_rules(instance, master, &mut Coverage { matrix, axes, work: 0 }).is_err() {
            self.report(
                problem::UNCHECKED_MATRIX,
                "the matrix has too many cases to be checked in full",
            );
        }
        for (index, scenario) in master.scenarios.iter().enumerate().skip(1) {
            if rfb.order.is_none() && matrix.rows.iter().all(|row| row.scenario != Some(index)) {
                let message = format!("nothing can choose the scenario {}", scenario.name);
                self.report_at(problem::UNUSED_SCENARIO, &scenario.name.span, message);
            }
        }
    }

    fn check_rules(
        &mut self,
        instance: &Instance,
        master: &Master,
        coverage: &mut Coverage<'_>,
    ) -> Result<(), TooHard> {
        let matrix = coverage.matrix;
        let regions =
            matrix.rows.iter().map(|row| coverage.region(row)).collect::<Result<Vec<_>, _>>()?;
        for (Rule { name, .. }, _) in
            master.rules.iter().zip(&regions).filter(|(_, own)| is_empty(own))
        {
            self.report_at(
                problem::UNREACHABLE_RULE,
                &name.span,
                format!("the rule {name} never fires: no values meet its condition"),
            );
        }
        for (event, pin) in instance.signature.event_inputs.iter().enumerate() {
            let rows: Vec<_> = matrix.rows_for(event).collect();
            let Some((last, _)) = rows.last() else { continue };
            let mut open = vec![coverage.everything()];
            for (place, &(index, row)) in
                rows.iter().enumerate().filter(|(_, own)| !is_empty(&regions[own.0]))
            {
                let name = &master.rules[index].name;
                let fires = coverage.remove(&mut open, &regions[index])?;
                for &(earlier, other) in &rows[..place] {
                    // A rule without a condition is there to take what the others leave.
                    let is_harmless = row.checks.is_empty()
                        || (row.scenario, row.next) == (other.scenario, other.next);
                    if fires && is_harmless {
                        continue;
                    }
                    let Some(shared) = coverage.shared(&regions[earlier], &regions[index])? else {
                        continue;
                    };
                    let (first, example) =
                        (&master.rules[earlier].name, coverage.example(&pin.name, &shared));
                    let (problem, message) = if fires {
                        (
                            problem::OVERLAPPING_RULES,
                            format!(
                                "the rules {first} and {name} overlap: both match {example}, and {first} wins"
                            ),
                        )
                    } else {
                        (
                            problem::UNREACHABLE_RULE,
                            format!(
                                "the rule {name} never fires on {}: earlier rules take all its cases, as {first} takes {example}",
                                pin.name
                            ),
                        )
                    };
                    self.report_at(problem, &name.span, message);
                    break;
                }
            }
            for gap in open.iter().take(MAX_GAPS) {
                let message = format!("no rule matches {}", coverage.example(&pin.name, gap));
                self.report_at(problem::MISSING_RULE, &master.rules[*last].name.span, message);
            }
        }
        Ok(())
    }
}
