//! Inputs with too many values to try. If one is only ever copied, and compared with constants,
//! then all values between two of those constants act alike, and one can stand for them.

use std::collections::BTreeSet;

use bumpless_compiler::evaluate::load;
use bumpless_compiler::ir::Scalar;

use super::cone::Cone;
use super::network::{Cell, Id};
use super::summary::{Against, Effect, EntrySummary, Meaning, Summary};
use crate::language::formula::{Atom, AtomTest, Tap};
use crate::subject::Subject;
use crate::values::scalar_of;

pub struct Classes {
    pub thresholds: Vec<(Scalar, u64)>,
    /// Whether nothing but the comparisons with them can tell two values apart.
    pub is_complete: bool,
}

struct Spread<'a> {
    subject: &'a Subject,
    cone: &'a Cone,
    /// Whether an input without a parameter may hold what an earlier version left there.
    is_inherited: bool,
    /// The cells that may hold the value.
    holders: BTreeSet<Cell>,
    classes: Classes,
}

impl Classes {
    pub fn of(
        subject: &Subject,
        cone: &Cone,
        atoms: &[Atom],
        input: Cell,
        is_inherited: bool,
    ) -> Self {
        let classes = Self { thresholds: Vec::new(), is_complete: true };
        let mut spread = Spread { subject, cone, is_inherited, holders: [input].into(), classes };
        let mut count = 0;
        while std::mem::replace(&mut count, spread.holders.len()) < spread.holders.len() {
            spread.classes.thresholds.clear();
            cone.entries.iter().for_each(|own| spread.follow(own.0, subject.network.entry(*own)));
        }
        atoms.iter().for_each(|own| spread.look(own));
        spread.classes.is_complete &= spread.holders.is_disjoint(&cone.seeds.carried);
        spread.classes
    }
}

impl Spread<'_> {
    /// The cells that one of a block's own stands for.
    fn cells(&self, cell: Cell) -> Vec<Cell> {
        match self.subject.network.meaning(cell) {
            Meaning::Feed(feed) => self.subject.network[cell.0].sources[feed].clone(),
            _ => vec![cell],
        }
    }

    fn holds<'c>(&self, block: Id, mut cells: impl Iterator<Item = &'c u32>) -> bool {
        cells.any(|own| self.cells((block, *own)).iter().any(|own| self.holders.contains(own)))
    }

    fn follow(&mut self, block: Id, summary: &EntrySummary) {
        let mut deciding: Vec<&Effect> = summary.emits.values().chain(&summary.trap).collect();
        for (cell, effect) in &summary.writes {
            let mut cells = self.cells((block, *cell));
            cells.retain(|own| self.cone.cells.contains(own));
            deciding.extend((!cells.is_empty()).then_some(effect));
            if self.holds(block, effect.copies.iter()) {
                self.holders.extend(cells);
            }
        }
        self.classes.is_complete &=
            !deciding.iter().any(|own| self.holds(block, own.computed.iter()));
        for (cell, against) in &summary.compared {
            if self.holds(block, [cell].into_iter()) {
                self.add(match *against {
                    Against::Constant(scalar, bits) => Some((scalar, bits)),
                    Against::Cell(other) => self.constant((block, other)),
                });
            }
        }
    }

    fn add(&mut self, threshold: Option<(Scalar, u64)>) {
        self.classes.is_complete &= threshold.is_some();
        self.classes.thresholds.extend(threshold);
    }

    fn constant(&self, cell: Cell) -> Option<(Scalar, u64)> {
        let (network, node) = (&self.subject.network, &self.subject.network[cell.0]);
        let Meaning::Variable(variable) = network.meaning(cell) else { return None };
        let (blueprint, slot) =
            (&self.subject.system.containers[node.container], network.slot(cell)?.0);
        let parameters = &blueprint.blocks[node.index as usize].parameters;
        let is_fixed = network.writers(cell).next().is_none()
            && !node.is_switched
            && !self.subject.data_inputs.contains_key(&cell)
            && (!self.is_inherited || parameters.iter().any(|(own, _)| *own == variable));
        let scalar = scalar_of(&slot.data_type).filter(|_| is_fixed)?;
        Some((scalar, load(scalar, &blueprint.image(0, node.index)[slot.range()])))
    }

    fn look(&mut self, atom: &Atom) {
        let (subject, holders) = (self.subject, self.holders.clone());
        let is_holder = |place| subject.cells(place).any(|own| holders.contains(&own));
        let (code, taps) = match &atom.test {
            AtomTest::Expression(code, taps) => (code, taps),
            AtomTest::Condition(own) => {
                return self.classes.is_complete &= !own.places().into_iter().any(is_holder);
            }
        };
        let summary = Summary::of(code, &vec![Some(false); code.feeds.len()], false);
        let tap = |cell: u32| match summary.cells.meaning(cell) {
            Meaning::Variable(own) => taps.get(own).and_then(|own| match own {
                Tap::Variable(place, _) => Some(place),
                _ => None,
            }),
            _ => None,
        };
        let holds = |cell: &u32| tap(*cell).is_some_and(is_holder);
        let own = &summary.entries[0];
        self.classes.is_complete &= !own.effects().any(|own| own.computed.iter().any(holds));
        for (_, against) in own.compared.iter().filter(|(cell, _)| holds(cell)) {
            self.add(match *against {
                Against::Constant(scalar, bits) => Some((scalar, bits)),
                Against::Cell(other) => {
                    tap(other).and_then(|own| self.constant(subject.cells(own).next()?))
                }
            });
        }
    }
}
