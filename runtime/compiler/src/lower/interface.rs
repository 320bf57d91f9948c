//! A block type's interface, resolved to its signature.

use bumpless_model::block::{
    AdapterPin, AdapterRole, Body, DEADLINE_ATTRIBUTE, Event, Interface, RECONFIGURATION_EVENT,
};
use bumpless_model::st::{Direction, Variable, attribute};
use bumpless_model::{BlockType, Declaration, Generic};

use super::declare::Declared;
use super::instance::variables_of;
use super::names::Names;
use super::{Lowered, Lowering, Reported};
use crate::problem;
use crate::signature::{Adapter, DataPin, EventPin, PinType, Signature};

/// Pins and events of one kind that a block may have, those of its adapters included.
const MAX_PINS: usize = 4096;

#[derive(Default)]
pub(super) struct Resolved {
    pub signature: Signature,
    /// For each pin.
    pub declarations: Vec<(Variable, Lowered<Declared>)>,
}

/// How an interface becomes part of a signature.
#[derive(Clone, Copy, Default)]
struct Mounting<'m> {
    adapter: Option<(usize, &'m str)>,
    mirrored: bool,
    /// Such an interface only describes a block that is implemented elsewhere.
    is_foreign: bool,
}

impl Mounting<'_> {
    fn name(self, own: &str) -> String {
        self.adapter.map_or_else(|| own.to_owned(), |(_, adapter)| format!("{adapter}.{own}"))
    }
}

impl Lowering<'_> {
    pub(crate) fn signature(&mut self, block: &BlockType) -> Lowered<Signature> {
        let signature = self.interface(block)?.signature;
        if self.errors() == 0 { Ok(signature) } else { Err(Reported) }
    }

    pub(crate) fn check_adapter(&mut self, interface: &Interface) {
        let _ = self.mount(&mut Resolved::default(), interface, Mounting::default());
    }

    /// Also binds the block's constants, which its pins' types may use.
    pub(super) fn interface(&mut self, block: &BlockType) -> Lowered<Resolved> {
        self.bind_constants(variables_of(block));
        let mut resolved = Resolved::default();
        let is_foreign = matches!(block.body, Body::Service { .. }) && block.service().is_none();
        self.mount(
            &mut resolved,
            &block.interface,
            Mounting { is_foreign, ..Mounting::default() },
        )?;
        self.require_distinct(block.interface.adapters.iter().map(|adapter| &adapter.name));
        let mounted: Vec<_> = (block.interface.adapters.iter())
            .map(|adapter| {
                self.at(&adapter.name.span, |this| this.mount_adapter(&mut resolved, adapter))
            })
            .collect();
        mounted.into_iter().collect::<Lowered<()>>().map(|()| resolved)
    }

    fn mount_adapter(&mut self, resolved: &mut Resolved, pin: &AdapterPin) -> Lowered<()> {
        let adapter = Some((resolved.signature.adapters.len(), pin.name.text.as_str()));
        let mut type_name = None;
        if !pin.type_name.is("ANY_ADAPTER") {
            let own = self
                .catalog
                .adapter(&pin.type_name, &self.names.scope)
                .map_err(|error| self.record(error))?;
            let mounting =
                Mounting { adapter, mirrored: pin.role == AdapterRole::Socket, is_foreign: false };
            let names = Names::new(own.scope.clone());
            self.within(format!("adapter {}", own.name), &own.name, names, |this| {
                this.mount(resolved, &own.interface, mounting)
            })?;
            type_name = Some(Declaration::Adapter(own).qualified_name());
        }
        resolved.signature.adapters.push(Adapter {
            name: pin.name.text.clone(),
            role: pin.role,
            type_name,
        });
        Ok(())
    }

    fn mount(
        &mut self,
        resolved: &mut Resolved,
        interface: &Interface,
        mounting: Mounting<'_>,
    ) -> Lowered<()> {
        let Interface { event_inputs, event_outputs, inputs, outputs, in_outs, .. } = interface;
        let Resolved { signature, declarations } = resolved;
        let events = signature.event_inputs.len()
            + signature.event_outputs.len()
            + event_inputs.len()
            + event_outputs.len();
        if events.max(signature.pins.len() + inputs.len() + outputs.len() + in_outs.len())
            > MAX_PINS
        {
            return self.fail(
                problem::TOO_LARGE,
                format!("a block may have {MAX_PINS} events and {MAX_PINS} data pins"),
            );
        }
        let (inward, outward) = match mounting.mirrored {
            false => (Direction::Input, Direction::Output),
            true => (Direction::Output, Direction::Input),
        };
        let first = signature.pins.len();
        for (direction, variables) in
            [(inward, inputs), (outward, outputs), (Direction::InOut, in_outs)]
        {
            let shared = in_outs.iter().filter(|_| direction != Direction::InOut);
            self.require_distinct(variables.iter().chain(shared).map(|variable| &variable.name));
            for variable in variables {
                let declared = self.declare(variable);
                let pin_type = match &declared {
                    Ok(Declared::Concrete(value)) => PinType::Concrete(value.data_type.clone()),
                    other => PinType::Generic(
                        other.as_ref().ok().and_then(Declared::class).unwrap_or(Generic::Any),
                    ),
                };
                let (name, adapter) =
                    (mounting.name(&variable.name.text), mounting.adapter.map(|own| own.0));
                signature.pins.push(DataPin { name, direction, pin_type, adapter });
                declarations.push((variable.clone(), declared));
            }
        }
        for (direction, events) in [(inward, event_inputs), (outward, event_outputs)] {
            self.require_distinct(events.iter().map(|event| &event.name));
            for event in events {
                let pin = self.event_pin(event, direction, (&signature.pins, first), mounting)?;
                let list = if direction == Direction::Input {
                    &mut signature.event_inputs
                } else {
                    &mut signature.event_outputs
                };
                list.push(pin);
            }
        }
        Ok(())
    }

    /// The event may refer to the pins from `first` on.
    fn event_pin(
        &mut self,
        event: &Event,
        direction: Direction,
        (pins, first): (&[DataPin], usize),
        mounting: Mounting<'_>,
    ) -> Lowered<EventPin> {
        self.spend(1 + event.with.len() * (pins.len() - first) / 64)?;
        let find = |name: &str, suits: &dyn Fn(&DataPin) -> bool| {
            let name = mounting.name(name);
            let candidates = || (first..pins.len()).filter(|pin| suits(&pins[*pin]));
            let exact = candidates().find(|pin| pins[*pin].name == name);
            exact.or_else(|| candidates().find(|pin| pins[*pin].name.eq_ignore_ascii_case(&name)))
        };
        let mut with = Vec::new();
        for name in &event.with {
            match find(&name.text, &|pin| {
                pin.direction == direction || pin.direction == Direction::InOut
            }) {
                Some(pin) if with.contains(&pin) => {}
                Some(pin) => with.push(pin),
                None if find(&name.text, &|_| true).is_some() => {
                    let message = format!(
                        "{name} is on the other side than {}, and cannot go WITH it",
                        event.name
                    );
                    self.report_at(problem::IGNORED, &name.span, message);
                }
                None => {
                    let message = format!("{} goes WITH {name}, which is no data pin", event.name);
                    let problem =
                        if mounting.is_foreign { problem::IGNORED } else { problem::UNKNOWN_NAME };
                    self.report_at(problem, &name.span, message);
                }
            }
        }
        let deadline = attribute(&event.attributes, DEADLINE_ATTRIBUTE).and_then(|name| {
            let is_time = |pin: &DataPin| matches!(&pin.pin_type, PinType::Concrete(own) if own.is(Generic::Duration));
            let found = find(name, &is_time);
            if found.is_none() {
                let message = format!("the deadline of {} is to be {name}, which is no TIME pin", event.name);
                self.report_at(problem::UNKNOWN_NAME, &event.name.span, message);
            }
            found
        });
        let is_urgent = event
            .type_name
            .as_ref()
            .is_some_and(|own| own.eq_ignore_ascii_case(RECONFIGURATION_EVENT));
        Ok(EventPin {
            name: mounting.name(&event.name.text),
            with,
            adapter: mounting.adapter.map(|own| own.0),
            reconfiguration: is_urgent && direction == Direction::Input,
            deadline,
        })
    }
}
