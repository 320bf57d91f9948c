//! A block type, compiled for one specialisation.
//!
//! # How an instance is wired
//! Code is shared by instances. What differs between them is a row of 32-bit *links*:
//! - [`STATICS_LINK`] is the address of the type's statics.
//! - A feed's link is the address that the pin is sampled from, or 0 for none.
//! - An output's force link is 1 while it is forced. Publishing copies the variable to its buffer,
//!   or the buffer back to the variable if it is forced.
//! - An in-out has one feed, to the buffer that its chain shares. Publishing writes back through
//!   that link unless it is 0.
//! - An outlet has two links: the first edge to queue, and how many.
//!
//! # What an entry does
//! It counts the event, samples the pins that go WITH it and all adapter inputs (which the peer
//! publishes at send time), and runs the body. Emitting counts, publishes the pins that go WITH the
//! event, and queues its edges. A service block's entry ends in [`crate::ir::Stmt::Request`].
//!
//! A composite's code is only its boundary, which events cross through the queue both ways. Entry
//! `i` of an input samples, then emits the outlet `outputs + i`, which leads inward and neither
//! counts nor publishes. Entry `inputs + j` samples the outputs that go WITH output `j` from their
//! feeds inside, then emits outlet `j`.

use std::ops::Range;
use std::sync::Arc;

use bumpless_model::{DataType, Location, Nanos};
use serde::{Deserialize, Serialize};

use crate::ir::{Expr, FunctionId, Link, Unit};
use crate::signature::{Signature, position};

pub const STATICS_LINK: Link = 0;
/// The offset of the byte that holds an instance's `RunState`. Only the engine uses it.
pub const RUN_STATE: u32 = 0;
/// The variable that holds a basic block's chart state. Its type is an enum of the states' names.
pub const CHART_VARIABLE: &str = "!ECC";
/// Instances and statics are placed at multiples of this.
pub const ALIGNMENT: usize = 8;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BlockCode {
    /// Without its package.
    pub type_name: String,
    pub signature: Arc<Signature>,
    /// The native implementation of a service block.
    pub service: Option<String>,
    /// The signature's pins in their order, then the internal variables. Those of an inner block
    /// are named `Inner.VAR`.
    pub variables: Vec<Slot>,
    /// A new instance's bytes: initial values, with each buffer equal to its variable.
    pub image: Vec<u8>,
    /// The `u32` counts of the event inputs and then of the event outputs. They come last in the
    /// image and are no part of the state that behaviour depends on.
    pub counters: Range<u32>,
    /// The initial bytes of the statics: constants. Room for functions' frames follows them.
    pub constants: Vec<u8>,
    pub statics_size: u32,
    pub link_count: u32,
    pub feeds: Vec<Feed>,
    /// Functions without parameters or result.
    pub entries: Vec<FunctionId>,
    pub outlets: Vec<Outlet>,
    pub unit: Unit,
    /// Where each trap is in the source.
    pub sites: Vec<Option<Location>>,
    pub flow: Flow,
    /// A plugin's block has one.
    pub contract: Option<Contract>,
}

/// What a plugin declares of a block. The plugin host holds it to its events.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contract {
    /// By event input.
    pub reactions: Vec<Reaction>,
    /// Whether the plugin's code runs on another thread. Each event that it emits then comes later,
    /// and starts a chain of its own.
    pub is_deferred: bool,
    /// The event outputs that may come at any time.
    pub spontaneous: Vec<usize>,
}

/// Each event output is emitted at most once, in the order of their indices.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reaction {
    pub emits: Vec<usize>,
    /// Besides those that it always emits.
    pub may_emit: Vec<usize>,
    /// The longest time that the plugin's code takes on the container's thread.
    pub execution: Option<Nanos>,
}

/// A variable's place in an instance.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Slot {
    pub name: String,
    pub data_type: DataType,
    pub offset: u32,
    /// The offset of the buffer that connections read. Outputs and in-outs have one.
    pub buffer: Option<u32>,
    /// Outputs have one.
    pub force_link: Option<Link>,
    /// Whether any algorithm may assign to it.
    pub assigned: bool,
    pub retain: bool,
}

/// Every input and in-out has at least one, and so has every output of a composite.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Feed {
    pub pin: usize,
    /// As in [`crate::signature::FeedSpec`].
    pub path: String,
    pub link: Link,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outlet {
    /// Emits the event, for services and triggers. It has no parameters or result.
    pub function: FunctionId,
    pub link: Link,
}

/// Which outlets follow which entry, for the verifier.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Flow {
    /// For each entry, the outlets that it always emits.
    Fixed(Vec<Vec<usize>>),
    Chart {
        states: Vec<FlowState>,
        transitions: Vec<FlowTransition>,
    },
    /// A service decides.
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FlowState {
    pub name: String,
    pub emits: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FlowTransition {
    pub from: usize,
    pub to: usize,
    pub event: Option<usize>,
    /// A BOOL made of constants and loads at fixed offsets from `This`; constant TRUE if there is
    /// no guard. `None` if the guard is more than that.
    pub guard: Option<Expr>,
    pub location: Option<Location>,
}

impl Slot {
    /// The variable's bytes within its instance.
    pub fn range(&self) -> Range<usize> {
        self.offset as usize..self.offset as usize + self.data_type.size()
    }
}

impl BlockCode {
    pub fn variable(&self, name: &str) -> Option<usize> {
        position(&self.variables, name, |slot| &slot.name)
    }

    /// The offset of an event input's count.
    pub fn input_counter(&self, input: usize) -> u32 {
        self.counters.start + 4 * input as u32
    }

    /// The offset of an event output's count.
    pub fn output_counter(&self, output: usize) -> u32 {
        self.input_counter(self.signature.event_inputs.len() + output)
    }
}
