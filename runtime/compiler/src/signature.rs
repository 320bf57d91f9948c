//! A block type's pins, with names resolved and adapters unfolded.
//!
//! An adapter's pins become the block's own, named `Adapter.PIN`. They follow the declared ones.

use bumpless_model::block::AdapterRole;
use bumpless_model::st::Direction;
use bumpless_model::{DataType, Generic};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    pub event_inputs: Vec<EventPin>,
    pub event_outputs: Vec<EventPin>,
    pub pins: Vec<DataPin>,
    pub adapters: Vec<Adapter>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EventPin {
    pub name: String,
    /// Indices into [`Signature::pins`].
    pub with: Vec<usize>,
    /// An index into [`Signature::adapters`].
    pub adapter: Option<usize>,
    /// An input whose events overtake ordinary ones.
    pub reconfiguration: bool,
    /// For an output: the TIME pin that holds the deadline of the chain it starts.
    pub deadline: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DataPin {
    pub name: String,
    pub direction: Direction,
    pub pin_type: PinType,
    pub adapter: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum PinType {
    Concrete(DataType),
    /// Resolved when a network is built. `ARRAY[*]` counts as `ANY_DERIVED`.
    Generic(Generic),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Adapter {
    pub name: String,
    pub role: AdapterRole,
    /// With its package. `None` for `ANY_ADAPTER`, which has no pins.
    pub type_name: Option<String>,
}

/// An exact match, else one in another letter case.
pub(crate) fn position<T>(items: &[T], name: &str, name_of: fn(&T) -> &str) -> Option<usize> {
    let exact = items.iter().position(|item| name_of(item) == name);
    exact.or_else(|| items.iter().position(|item| name_of(item).eq_ignore_ascii_case(name)))
}

impl Signature {
    pub fn event_input(&self, name: &str) -> Option<usize> {
        position(&self.event_inputs, name, |event| &event.name)
    }

    pub fn event_output(&self, name: &str) -> Option<usize> {
        position(&self.event_outputs, name, |event| &event.name)
    }

    pub fn pin(&self, name: &str) -> Option<usize> {
        position(&self.pins, name, |pin| &pin.name)
    }

    pub fn adapter(&self, name: &str) -> Option<usize> {
        position(&self.adapters, name, |adapter| &adapter.name)
    }
}

/// What one instance's place in a network means for its code. Instances with equal
/// specialisations share their code.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Specialization {
    /// The type of every generic pin, and of string pins that are widened to fit their parameter.
    /// Sorted by pin.
    pub pin_types: Vec<(usize, DataType)>,
    /// The connections that need more than a plain copy. They replace their pin's plain feed.
    /// Sorted by pin.
    pub feeds: Vec<FeedSpec>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct FeedSpec {
    pub pin: usize,
    /// The part of the pin that is fed, for [`DataType::follow`]; empty for all of it.
    pub path: String,
    /// Converted at sampling.
    pub source: DataType,
    pub negated: bool,
}
