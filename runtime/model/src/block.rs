//! Function block types (IEC 61499-1, clauses 5 and 6).

use std::sync::Arc;

use crate::declaration::{Function, Scope};
use crate::network::Network;
use crate::rfb::Master;
use crate::source::Span;
use crate::st::{Attribute, Callable, Direction, Expression, Name, Variable, attribute};

/// On a service block type: the name of its native implementation.
pub const SERVICE_ATTRIBUTE: &str = "service";
/// On an event output: the TIME input that holds the relative deadline of the chain it starts.
pub const DEADLINE_ATTRIBUTE: &str = "deadline";
/// On an event output: the STRING input that names the event type whose unconnected inputs it fires.
pub const BROADCAST_ATTRIBUTE: &str = "broadcast";
/// On a generic pin: the pin whose type it shares.
pub const LIKE_ATTRIBUTE: &str = "like";
/// The type of event inputs that overtake all others in the queue.
pub const RECONFIGURATION_EVENT: &str = "RECONFIGURATION";
/// The implementations that the engine has itself. No project's type replaces them.
pub const ENGINE_SERVICES: [&str; 4] = ["cycle", "delay", "restartable-delay", "restart"];

#[derive(Clone, Debug, PartialEq)]
pub struct BlockType {
    /// Without its package.
    pub name: Name,
    pub scope: Arc<Scope>,
    pub attributes: Vec<Attribute>,
    pub interface: Interface,
    pub body: Body,
}

impl BlockType {
    /// The native implementation that a service block type names.
    pub fn service(&self) -> Option<&str> {
        match self.body {
            Body::Service { .. } => attribute(&self.attributes, SERVICE_ATTRIBUTE),
            _ => None,
        }
    }

    /// A function as 4diac puts it in a network: `REQ` calls it and `CNF` confirms. The result is
    /// the output with the empty name.
    pub fn from_function(function: &Arc<Function>) -> Self {
        let callable = &function.callable;
        let named = |text: &str| Name::new(text, callable.name.span.clone());
        let result = callable.return_type.clone().map(|type_spec| Variable {
            name: named(""),
            type_spec,
            initial: None,
            constant: false,
            retain: false,
            attributes: Vec::new(),
        });
        let having = |direction| {
            let parameters = callable.parameters.iter().filter(move |(own, _)| *own == direction);
            parameters.map(|(_, variable)| variable.clone())
        };
        let inputs: Vec<_> = having(Direction::Input).collect();
        let outputs: Vec<_> = result.into_iter().chain(having(Direction::Output)).collect();
        let in_outs: Vec<_> = having(Direction::InOut).collect();
        let event = |name, own: &[Variable]| Event {
            name: named(name),
            with: own.iter().chain(&in_outs).map(|variable| variable.name.clone()).collect(),
            ..Event::default()
        };
        let interface = Interface {
            event_inputs: vec![event("REQ", &inputs)],
            event_outputs: vec![event("CNF", &outputs)],
            inputs,
            outputs,
            in_outs,
            adapters: Vec::new(),
        };
        Self {
            name: callable.name.clone(),
            scope: function.scope.clone(),
            attributes: Vec::new(),
            interface,
            body: Body::Function(function.clone()),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Interface {
    pub event_inputs: Vec<Event>,
    pub event_outputs: Vec<Event>,
    pub inputs: Vec<Variable>,
    pub outputs: Vec<Variable>,
    pub in_outs: Vec<Variable>,
    pub adapters: Vec<AdapterPin>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Event {
    pub name: Name,
    /// The event's type, if it is more than a plain `Event`.
    pub type_name: Option<String>,
    pub with: Vec<Name>,
    pub attributes: Vec<Attribute>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum AdapterRole {
    /// Has the pins as the adapter type declares them.
    Plug,
    /// Has them mirrored.
    Socket,
}

#[derive(Clone, Debug, PartialEq)]
pub struct AdapterPin {
    pub name: Name,
    pub type_name: Name,
    pub role: AdapterRole,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Body {
    Basic(Internals, Chart),
    /// Each reaction is a state named after its event input. An input without one runs the
    /// algorithm of its own name, else the only algorithm, and emits every event output.
    Simple(Internals, Vec<ChartState>),
    Reconfigurable(Internals, Master),
    Composite(Network),
    /// Has no behaviour at run time: see [`crate::network`].
    SubApplication(Network),
    /// Implemented natively, or not at all. The variables hold the implementation's state.
    Service {
        variables: Vec<Variable>,
    },
    Function(Arc<Function>),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Internals {
    /// Variables, constants, and inner blocks that algorithms call.
    pub variables: Vec<Variable>,
    pub algorithms: Vec<Callable>,
    pub methods: Vec<Callable>,
}

/// The execution control chart. The first state is the initial one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Chart {
    pub states: Vec<ChartState>,
    /// Tried in this order.
    pub transitions: Vec<Transition>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ChartState {
    pub name: Name,
    pub actions: Vec<ChartAction>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ChartAction {
    pub algorithm: Option<Name>,
    /// An event output, or `Adapter.Event`.
    pub output: Option<Name>,
}

/// With neither event nor guard a transition always fires.
#[derive(Clone, Debug, PartialEq)]
pub struct Transition {
    pub from: Name,
    pub to: Name,
    /// An event input, or `Adapter.Event`.
    pub event: Option<Name>,
    /// May name event inputs as BOOL operands, which are TRUE while that event is the valid one.
    /// `Adapter.X` alone arrives here, since only the adapter's type tells an event from a BOOL.
    pub guard: Option<Expression>,
    pub span: Span,
}
