//! What is provably wrong with a container's structure.
//!
//! The linker has already checked names, types and connections. What is left of structure is
//! loops. A loop is an error only if it cannot end whatever the data are.

mod chart;
mod event_loops;

use bumpless_linker::Blueprint;
use bumpless_model::Diagnostic;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    /// The block that it is about. A diagnostic without a location belongs at this block's.
    pub block: u32,
    pub diagnostic: Diagnostic,
}

pub fn verify(blueprint: &Blueprint) -> Vec<Finding> {
    let mut findings = Vec::new();
    let mut is_judged = vec![false; blueprint.types.len()];
    for (index, block) in (0..).zip(&blueprint.blocks) {
        if !std::mem::replace(&mut is_judged[block.code as usize], true) {
            let found = chart::endless_loop(blueprint.code(index));
            findings.extend(found.map(|diagnostic| Finding { block: index, diagnostic }));
        }
    }
    findings.extend(event_loops::find(blueprint));
    findings
}

pub use chart::endless_loop as endless_chart_loop;

/// Joins the steps of a loop, and leaves out the middle of a long one.
fn describe_loop(steps: &[String]) -> String {
    const SHOWN: usize = 12;
    let skipped = (steps.len() > SHOWN).then(|| format!("({} more)", steps.len() - SHOWN));
    let shown = steps.iter().take(SHOWN).chain(&skipped).chain(steps.first());
    shown.map(String::as_str).collect::<Vec<_>>().join(" -> ")
}
