//! What the planner knows of a block type.

use std::sync::Arc;

use bumpless_compiler::BlockCode;
use bumpless_compiler::code::Flow;
use bumpless_compiler::ir::Link;
use bumpless_compiler::straight::Straight;
use bumpless_compiler::summary::{Resting, Summary};
use bumpless_native::NativeUnit;
use bumpless_native::fused::Body;

pub(super) struct Kind {
    /// The bodies are for a chart in one of these states.
    pub resting: Option<Resting>,
    pub entries: Vec<EntryKind>,
}

pub(super) struct EntryKind {
    /// `None` if it is always dispatched from the queue.
    pub body: Option<Arc<Body>>,
    /// The outlets that may follow at once.
    pub outlets: Vec<Link>,
    /// Whether one of them is likelier than all together.
    pub chooses: bool,
    pub is_brief: bool,
}

impl Kind {
    /// Without native code, nothing is put in line.
    pub fn new(code: &BlockCode, native: Option<&NativeUnit>) -> Self {
        let (summaries, resting) = (Summary::of_unit(&code.unit), Resting::of(code));
        let entry = |(entry, function): (usize, &u32)| {
            let summary = &summaries[*function as usize];
            let name = code.signature.event_inputs.get(entry).map_or("", |event| &event.name);
            // Initialisation runs too seldom to be worth the code.
            let body = native.filter(|_| !name.eq_ignore_ascii_case("INIT")).and_then(|native| {
                let straight = Straight::of(code, &summaries, *function, resting)?;
                Some(Arc::new(Body::new(straight, native.clone())))
            });
            let answers =
                || answers(code, entry, name).into_iter().map(|own| code.outlets[own].link);
            EntryKind {
                body,
                outlets: if summary.requests { answers().collect() } else { summary.emits.clone() },
                chooses: matches!(code.flow, Flow::Chart { .. }),
                is_brief: summary.is_brief(),
            }
        };
        Self { resting, entries: code.entries.iter().enumerate().map(entry).collect() }
    }
}

/// The event outputs with which a service is likely to answer at once.
fn answers(code: &BlockCode, entry: usize, name: &str) -> Vec<usize> {
    match &code.contract {
        Some(contract) if contract.is_deferred => Vec::new(),
        Some(contract) => {
            let reaction = contract.reactions.get(entry).into_iter();
            let mut outputs: Vec<_> =
                reaction.flat_map(|own| own.emits.iter().chain(&own.may_emit)).copied().collect();
            outputs.sort_unstable();
            outputs
        }
        None if name.eq_ignore_ascii_case("REQ") => {
            Vec::from_iter(code.signature.event_output("CNF"))
        }
        None => Vec::new(),
    }
}
