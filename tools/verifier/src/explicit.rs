//! CTL on a graph that the caller has built.

use bumpless_model::Diagnostic;
use bumpless_model::st::Name;

use crate::codes;
use crate::language::formula::{Claim, Formula, Label, mark};
use crate::language::uninterpreted;
use crate::logic::Logic;
use crate::search::graph::{Edge, Graph, Kind};

/// A formula without time bounds, in CTL or in a plain form.
pub struct GraphFormula {
    formula: Formula,
    /// What stands between its operators, such as `Press.Heavy`.
    pub atoms: Vec<String>,
}

/// Why a formula fails.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct GraphRun {
    /// From state 0. There are none if it fails for lack of a run.
    pub states: Vec<u32>,
    /// The run ends by coming back to the state at this position.
    pub loop_from: Option<usize>,
}

impl GraphFormula {
    /// A path may start with one of the `names` even if that has a hyphen.
    pub fn read(text: &Name, names: &[&str]) -> Result<Self, Diagnostic> {
        match uninterpreted(text, names.to_vec())? {
            (Claim::Logic(formula, _), atoms) if formula.bounds().is_empty() => {
                Ok(Self { formula, atoms })
            }
            _ => {
                let error = Diagnostic::error(
                    codes::BAD_FORMULA,
                    &text.span,
                    format!("`{text}` cannot be asked here"),
                );
                Err(error.help("write CTL or a plain form, without times and probabilities"))
            }
        }
    }

    /// Judges it in state 0. `successors` is by state, and a state without any stays for ever.
    /// `holds` takes a state and an index into [`Self::atoms`].
    pub fn judge(
        &self,
        successors: &[Vec<u32>],
        holds: impl Fn(u32, usize) -> bool,
    ) -> Result<(), GraphRun> {
        let mut graph = Graph::default();
        for (state, next) in (0..).zip(successors) {
            let next = next.iter().copied().chain(next.is_empty().then_some(state));
            graph.edges.extend(next.map(|to| Edge { to, kind: Kind::time(1) }));
            let atoms = (0..self.atoms.len()).map(|atom| Label::from(holds(state, atom)) << atom);
            graph.end_state(atoms.sum::<Label>() | 1 << mark::REST);
        }
        let (logic, roots) = (Logic::new(&graph, Vec::new(), 1), 0..graph.len().min(1) as u32);
        if logic.holds_from(&self.formula, roots.clone()) {
            return Ok(());
        }
        Err(logic.counterexample(&self.formula, roots).map_or_else(GraphRun::default, |run| {
            GraphRun {
                states: [run.root]
                    .into_iter()
                    .chain(run.steps.iter().map(|(own, _)| *own))
                    .collect(),
                loop_from: run.loop_from,
            }
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_are_judged_on_a_graph_from_outside() {
        let judge = |text: &str| {
            let formula =
                GraphFormula::read(&Name::new(text, Default::default()), &["Line-1"]).unwrap();
            let modes = ["Line-1.Low", "Line-1.High", "Line-1.Off"];
            formula.judge(&[vec![1], vec![0, 2], vec![]], |state, atom| {
                modes[state as usize] == formula.atoms[atom]
            })
        };
        assert_eq!(judge("never both Line-1.Low and Line-1.High"), Ok(()));
        assert_eq!(judge("AG EF Line-1.Off"), Ok(()));
        assert_eq!(judge("AG Line-1.Low OR Line-1.High").unwrap_err().states, [0, 1, 2]);
        let for_ever = GraphRun { states: vec![0, 1, 0], loop_from: Some(0) };
        assert_eq!(judge("AF Line-1.Off"), Err(for_ever));
    }
}
