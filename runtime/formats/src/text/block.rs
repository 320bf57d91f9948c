//! Function block, sub-application and adapter types (IEC 61499-1, annex B).

use std::sync::Arc;

use bumpless_model::block::{
    AdapterPin, AdapterRole, Body, Chart, ChartAction, ChartState, Event, Interface, Internals,
    Transition,
};
use bumpless_model::declaration::AdapterType;
use bumpless_model::network::{Connection, Instance, Parameter};
use bumpless_model::rfb::Master;
use bumpless_model::st::{Direction, Name};
use bumpless_model::{BlockType, Declaration, Diagnostic, Network, Scope};

use super::condition::{Triggers, split_condition};
use super::parser::{Parsed, Parser};
use super::rfb::split_conditions;
use super::unit::DECLARATIONS;
use crate::codes;

#[derive(Default)]
struct Sections {
    interface: Interface,
    internals: Internals,
    chart: Option<Chart>,
    master: Option<Master>,
    network: Option<Network>,
}

impl Parser<'_> {
    /// From `FUNCTION_BLOCK`, `SUBAPPLICATION` or `ADAPTER` to the word that ends it.
    pub fn block(&mut self, scope: &Arc<Scope>) -> Declaration {
        let (opened, keyword) = (self.span(), self.text().to_ascii_uppercase());
        let closer = format!("END_{keyword}");
        let mut attributes = self.pragmas();
        self.advance();
        let name = self.name("the name of the type").unwrap_or_default();
        attributes.extend(self.pragmas());
        let mut sections = Sections::default();
        while !self.at_end() && !self.at(&closer) && !self.at_any(&DECLARATIONS) {
            let has_body = keyword == "FUNCTION_BLOCK";
            let is_known = self.interface_section(&mut sections.interface)
                || has_body && self.behaviour_section(&mut sections)
                || has_body && self.master_section(&mut sections.master, &mut sections.internals)
                || keyword != "ADAPTER" && self.network_section(&mut sections.network, scope)
                || self.service_sequences()
                || self.eat(";");
            if !is_known {
                let help =
                    format!("start a section such as VAR_INPUT, or end the type with {closer}");
                self.unexpected(&format!("a section of this {keyword}"), &help);
                self.advance();
                self.skip_until(|_| false);
                // The end of a section that was skipped is no new error.
                if !self.at(&closer) && self.text().to_ascii_uppercase().starts_with("END_") {
                    self.advance();
                }
            }
        }
        self.close(&closer, &opened);
        let (scope, interface) = (scope.clone(), std::mem::take(&mut sections.interface));
        let body = match keyword.as_str() {
            "ADAPTER" => {
                return Declaration::Adapter(AdapterType { name, scope, interface }.into());
            }
            "SUBAPPLICATION" => Body::SubApplication(sections.network.unwrap_or_default()),
            _ => self.assemble(&name, &interface, sections),
        };
        Declaration::Block(BlockType { name, scope, attributes, interface, body }.into())
    }

    fn assemble(&mut self, name: &Name, interface: &Interface, sections: Sections) -> Body {
        let Sections { internals, chart, master, network, .. } = sections;
        if let Some(mut master) = master {
            if chart.is_some() || network.is_some() {
                let message =
                    format!("{name} has scenarios, and also a network or a chart of its own");
                let error = Diagnostic::error(codes::MIXED_BODY, &name.span, message);
                self.report(
                    error.help("put the chart into a SCENARIO, or the network into another type"),
                );
            }
            let triggers = Triggers::of(interface);
            master.scenarios.iter_mut().for_each(|own| split_conditions(own, &triggers));
            return Body::Reconfigurable(internals, master);
        }
        let has_code = !internals.algorithms.is_empty() || !internals.methods.is_empty();
        match (chart, network) {
            (chart, Some(network)) => {
                if chart.is_some() || internals != Internals::default() {
                    let message =
                        format!("{name} has a network, and also variables, code or a chart");
                    let error = Diagnostic::error(codes::MIXED_BODY, &name.span, message);
                    self.report(error.help("move those into a block type that the network uses"));
                }
                Body::Composite(network)
            }
            (Some(mut chart), None) => {
                let triggers = Triggers::of(interface);
                chart.transitions.iter_mut().for_each(|own| split_condition(own, &triggers));
                Body::Basic(internals, chart)
            }
            (None, None) if has_code => Body::Simple(internals, Vec::new()),
            (None, None) => Body::Service { variables: internals.variables },
        }
    }

    pub(super) fn interface_section(&mut self, interface: &mut Interface) -> bool {
        if self.eat("EVENT_INPUT") {
            self.items("END_EVENT", &mut interface.event_inputs, Self::event);
        } else if self.eat("EVENT_OUTPUT") {
            self.items("END_EVENT", &mut interface.event_outputs, Self::event);
        } else if self.eat("PLUGS") {
            self.items("END_PLUGS", &mut interface.adapters, |own| own.adapter(AdapterRole::Plug));
        } else if self.eat("SOCKETS") {
            self.items("END_SOCKETS", &mut interface.adapters, |own| {
                own.adapter(AdapterRole::Socket)
            });
        } else {
            let pins = match self.direction() {
                Some(Direction::Input) => &mut interface.inputs,
                Some(Direction::Output) => &mut interface.outputs,
                Some(Direction::InOut) => &mut interface.in_outs,
                None => return false,
            };
            pins.extend(self.variables("END_VAR"));
        }
        true
    }

    fn behaviour_section(&mut self, Sections { internals, chart, .. }: &mut Sections) -> bool {
        if self.eat("VAR") {
            internals.variables.extend(self.variables("END_VAR"));
        } else if self.eat("EC_STATES") {
            self.items("END_STATES", &mut chart.get_or_insert_default().states, Self::state);
        } else if self.eat("EC_TRANSITIONS") {
            let transitions = &mut chart.get_or_insert_default().transitions;
            self.items("END_TRANSITIONS", transitions, Self::transition);
        } else if self.at("ALGORITHM") {
            internals.algorithms.push(self.callable());
        } else if self.at("METHOD") {
            internals.methods.push(self.callable());
        } else {
            return false;
        }
        true
    }

    fn network_section(&mut self, network: &mut Option<Network>, scope: &Arc<Scope>) -> bool {
        let heading = self.text();
        if self.eat("FBS") || self.eat("SUBAPPS") {
            let closer = format!("END_{}", heading.to_ascii_uppercase());
            self.items(&closer, &mut network.get_or_insert_default().blocks, |own| {
                own.instance(scope)
            });
        } else if self.at_any(&["EVENT_CONNECTIONS", "DATA_CONNECTIONS", "ADAPTER_CONNECTIONS"]) {
            self.advance();
            let connections = &mut network.get_or_insert_default().connections;
            self.items("END_CONNECTIONS", connections, Self::connection);
        } else {
            return false;
        }
        true
    }

    /// They only document a type.
    fn service_sequences(&mut self) -> bool {
        let opened = self.span();
        let is_there = self.eat("SERVICE");
        if is_there {
            self.skip_until(|_| false);
            self.close("END_SERVICE", &opened);
        }
        is_there
    }

    pub(super) fn items<T>(
        &mut self,
        closer: &str,
        items: &mut Vec<T>,
        item: impl Fn(&mut Self) -> Parsed<T>,
    ) {
        self.section(closer, |parser| item(parser).map(|item| items.push(item)));
    }

    fn event(&mut self) -> Parsed<Event> {
        let attributes = self.pragmas();
        let name = self.name("the name of an event")?;
        let type_name = self.eat(":").then(|| self.name("the type of the event")).transpose()?;
        let type_name = type_name.filter(|own| !own.is("EVENT")).map(|own| own.text);
        let with = self.eat("WITH").then(|| self.list(|own| own.name("the name of a variable")));
        Ok(Event { name, type_name, with: with.transpose()?.unwrap_or_default(), attributes })
    }

    fn adapter(&mut self, role: AdapterRole) -> Parsed<AdapterPin> {
        let name = self.name("the name of an adapter")?;
        self.expect(":")?;
        Ok(AdapterPin { name, type_name: self.path("an adapter type")?, role })
    }

    pub(super) fn state(&mut self) -> Parsed<ChartState> {
        let name = self.name("the name of a state")?;
        let actions = self.eat(":").then(|| self.list(Self::action));
        Ok(ChartState { name, actions: actions.transpose()?.unwrap_or_default() })
    }

    fn action(&mut self) -> Parsed<ChartAction> {
        let algorithm = (!self.at("->")).then(|| self.name("an algorithm or `->`")).transpose()?;
        let output = self.eat("->").then(|| self.path("an event output")).transpose()?;
        Ok(ChartAction { algorithm, output })
    }

    pub(super) fn transition(&mut self) -> Parsed<Transition> {
        let start = self.start();
        let from = self.name("the name of a state")?;
        let to = self.expect("TO").and_then(|()| self.name("the name of a state"))?;
        let guard = Some(self.expect(":=").and_then(|()| self.expression())?);
        Ok(Transition { from, to, event: None, guard, span: self.span_from(start) })
    }

    fn instance(&mut self, scope: &Arc<Scope>) -> Parsed<Instance> {
        let name = self.name("the name of a block")?;
        let type_name = self.expect(":").and_then(|()| self.path("a block type"))?;
        let parameters = self.eat("(").then(|| self.enclosed(")", Self::parameter));
        let parameters = parameters.transpose()?.unwrap_or_default();
        Ok(Instance { name, type_name, scope: scope.clone(), parameters })
    }

    fn parameter(&mut self) -> Parsed<Parameter> {
        let pin = self.path("the name of an input")?;
        self.expect(":=")?;
        Ok(Parameter { pin, value: self.value()? })
    }

    fn connection(&mut self) -> Parsed<Connection> {
        let start = self.start();
        let source = self.path("a pin")?.text;
        let destination = self.expect("TO").and_then(|()| self.path("a pin"))?.text;
        Ok(Connection { source, destination, span: self.span_from(start) })
    }
}
