//! A container's application with nothing left to look up.

use std::sync::Arc;

use bumpless_compiler::BlockCode;
use bumpless_model::project::Settings;
use bumpless_model::timing::Alarm;
use bumpless_model::{Nanos, Span, Value};
use serde::{Deserialize, Serialize};

/// # Invariants
/// - A composite is followed directly by all the blocks inside it.
/// - Every [`Source`] has the type that its feed was compiled for.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Blueprint {
    pub name: String,
    pub settings: Settings,
    pub types: Vec<Arc<BlockCode>>,
    pub blocks: Vec<LinkedBlock>,
    /// Where the policy `Raise` sends its event.
    pub fault_handler: Option<Destination>,
    /// Empty unless an agent switches the container; see [`crate::modes`]. Mode 0 then stands for
    /// the blueprint as it is.
    pub modes: Vec<ModeWiring>,
    /// The block that evaluates the agent's conditions; see [`crate::probe`].
    pub probe: Option<u32>,
    /// Modes that a fault calls for, each with the block whose faults are meant, or `None` for all.
    pub fault_claims: Vec<(usize, Option<u32>)>,
    /// Where overruns and late chains raise a reconfiguration event: the first that is running.
    pub handlers: Vec<(Alarm, Destination)>,
    pub watchdog: Option<Nanos>,
}

/// How one mode differs from the blocks' usual wiring.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ModeWiring {
    /// By block. No block of the mode is connected to an absent one.
    pub absent: Vec<bool>,
    /// Sorted by block.
    pub rewired: Vec<(u32, LinkedBlock)>,
    pub fault_handler: Option<Destination>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LinkedBlock {
    /// The dotted name in the container.
    pub path: String,
    /// Tells a block from an earlier one of the same name, whose state it does not inherit.
    #[serde(skip)]
    pub identity: u64,
    /// The composite around it.
    pub parent: Option<u32>,
    /// An index into [`Blueprint::types`].
    pub code: u32,
    /// By pin, each in its pin's type.
    pub parameters: Vec<(usize, Value)>,
    /// One for each feed of the code.
    pub sources: Vec<Option<Source>>,
    /// One for each outlet of the code.
    pub outlets: Vec<LinkedOutlet>,
    #[serde(skip)]
    pub span: Span,
}

/// A place in a block's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Source {
    pub block: u32,
    pub offset: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkedOutlet {
    /// In the order in which they are queued.
    pub destinations: Vec<Destination>,
    /// The relative deadline of the chain that starts here.
    pub deadline: Option<Nanos>,
    pub plan: Option<Box<OutletPlan>>,
}

/// What a project's declared sources and bounds mean for an outlet.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct OutletPlan {
    /// The number of the source with bounds that this is.
    pub source: Option<u32>,
    /// A cyclic timer fires only at whole periods after this time.
    pub phase: Option<Nanos>,
    /// Sorted by position, then by source.
    pub dues: Vec<Due>,
}

/// The deadlines of one of an outlet's events, counted from the release of the source that it
/// follows from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Due {
    /// Among the outlet's destinations.
    pub position: u32,
    pub source: u32,
    /// Worked back from the bounds. It orders the queue.
    pub deadline: Nanos,
    /// An event that ends after this is late.
    pub bound: Nanos,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Destination {
    pub block: u32,
    pub entry: u32,
}

impl Blueprint {
    pub fn code(&self, block: u32) -> &Arc<BlockCode> {
        &self.types[self.blocks[block as usize].code as usize]
    }

    pub fn is_present(&self, mode: usize, block: u32) -> bool {
        self.modes.get(mode).is_none_or(|own| !own.absent[block as usize])
    }

    /// A block with the parameters and connections that it has in a mode.
    pub fn block_in(&self, mode: usize, block: u32) -> &LinkedBlock {
        let rewired = self.modes.get(mode).map_or(&[][..], |own| &own.rewired);
        let found = rewired.binary_search_by_key(&block, |(own, _)| *own);
        found.map_or(&self.blocks[block as usize], |at| &rewired[at].1)
    }

    pub fn fault_handler_in(&self, mode: usize) -> Option<Destination> {
        self.modes.get(mode).map_or(self.fault_handler, |own| own.fault_handler)
    }

    /// The connections along which a cold start initialises blocks, each with its source block:
    /// those from `COLD` of an `E_RESTART`, and from any `INITO`.
    pub fn initialisers(&self, mode: usize) -> impl Iterator<Item = (u32, Destination)> {
        let outlet = |code: &Arc<BlockCode>| {
            code.signature.event_output(if code.service.as_deref() == Some("restart") {
                "COLD"
            } else {
                "INITO"
            })
        };
        let outlets: Vec<_> = self.types.iter().map(outlet).collect();
        (0..self.blocks.len() as u32).filter(move |block| self.is_present(mode, *block)).flat_map(
            move |block| {
                let own = self.block_in(mode, block);
                let destinations = outlets[own.code as usize]
                    .map_or(&[][..], |outlet| &own.outlets[outlet].destinations);
                destinations.iter().map(move |to| (block, *to))
            },
        )
    }

    /// The name of an entry: an event input, or a composite's event output seen from inside.
    pub fn entry_name(&self, at: Destination) -> &str {
        let signature = &self.code(at.block).signature;
        let mut events = signature.event_inputs.iter().chain(&signature.event_outputs);
        events.nth(at.entry as usize).map_or("", |event| &event.name)
    }

    /// Writes a block's initial values and parameters, leaving its event counts. Does not allocate.
    pub fn initialise(&self, mode: usize, block: u32, instance: &mut [u8]) {
        let code = self.code(block);
        let state = ..code.counters.start as usize;
        instance[state].copy_from_slice(&code.image[state]);
        for (pin, value) in &self.block_in(mode, block).parameters {
            let slot = &code.variables[*pin];
            for offset in std::iter::once(slot.offset).chain(slot.buffer) {
                instance[offset as usize..][..value.bytes.len()].copy_from_slice(&value.bytes);
            }
        }
    }

    /// The bytes of a new instance of a block.
    pub fn image(&self, mode: usize, block: u32) -> Vec<u8> {
        let mut image = vec![0; self.code(block).image.len()];
        self.initialise(mode, block, &mut image);
        image
    }
}
