//! Describes networks, and the types in them, for drawing.

use std::sync::Arc;

use bumpless_compiler::signature::PinType;
use bumpless_formats::{annotation, written};
use bumpless_linker::{Linker, ResolvedType};
use bumpless_model::block::{AdapterRole, Body, Chart, Transition};
use bumpless_model::diagram::{
    Annotation, BlockView, ChartView, Declared, NetworkView, PinRole, PinView, RuleView,
    ScenarioView, StateView, TypeView,
};
use bumpless_model::network::Instance;
use bumpless_model::rfb::{Rule, Scenario, Test, Values};
use bumpless_model::st::{Direction, Name, TypeSpec, Variable};
use bumpless_model::{BlockType, Network};
use rustc_hash::FxHashMap;

/// Collects each type once.
pub(crate) struct Draughtsman<'a> {
    linker: &'a Linker,
    types: Vec<TypeView>,
    /// By the address of the type, which `kept` keeps from being used again.
    known: FxHashMap<*const BlockType, usize>,
    kept: Vec<Arc<BlockType>>,
    /// Composites whose insides are still to do. They wait here, since they may nest without end.
    open: Vec<(usize, Arc<BlockType>)>,
}

impl<'a> Draughtsman<'a> {
    pub fn new(linker: &'a Linker) -> Self {
        let (types, known, kept, open) = Default::default();
        Self { linker, types, known, kept, open }
    }

    pub fn block(
        &mut self,
        instance: &Instance,
        resolved: &ResolvedType,
        annotation: Annotation,
    ) -> BlockView {
        let type_index = *self.known.entry(Arc::as_ptr(&resolved.block)).or_insert_with(|| {
            self.kept.push(resolved.block.clone());
            self.open.push((self.types.len(), resolved.block.clone()));
            self.types.push(type_view(resolved));
            self.types.len() - 1
        });
        let parameters =
            instance.parameters.iter().map(|own| [own.pin.text.clone(), own.value.text.clone()]);
        BlockView {
            name: instance.name.text.clone(),
            type_index,
            parameters: parameters.collect(),
            annotation,
        }
    }

    pub fn finish(mut self) -> Vec<TypeView> {
        while let Some((index, block)) = self.open.pop() {
            if let Body::Composite(network) = &block.body {
                self.types[index].network = Some(self.network(network));
            }
        }
        self.types
    }

    fn network(&mut self, network: &Network) -> NetworkView {
        let block = |own: &Instance| {
            let resolved = self.linker.resolve(own).ok()?;
            Some(self.block(own, &resolved, annotation(&own.name.span)))
        };
        let blocks = network.blocks.iter().filter_map(block).collect();
        let connections =
            network.connections.iter().map(|own| [own.source.clone(), own.destination.clone()]);
        NetworkView { blocks, connections: connections.collect() }
    }
}

fn declared(name: &Name) -> Declared {
    let (file, line) = name.span.location().map(|own| (own.path, own.line)).unwrap_or_default();
    Declared { name: name.text.clone(), file, line }
}

fn type_view(resolved: &ResolvedType) -> TypeView {
    let block = &resolved.block;
    let mut view = TypeView {
        declared: declared(&block.name),
        comment: annotation(&block.name.span).comment,
        pins: pins(resolved),
        ..TypeView::default()
    };
    let (Body::Basic(internals, _)
    | Body::Simple(internals, _)
    | Body::Reconfigurable(internals, _)) = &block.body
    else {
        return view;
    };
    view.pins.extend(internals.variables.iter().filter(|own| !own.constant).map(internal));
    view.algorithms = internals
        .algorithms
        .iter()
        .chain(&internals.methods)
        .map(|own| declared(&own.name))
        .collect();
    match &block.body {
        Body::Basic(_, own) => view.chart = Some(chart(own, 0)),
        Body::Reconfigurable(_, master) => {
            view.scenarios = master.scenarios.iter().map(scenario).collect();
            view.rules = master.rules.iter().map(rule).collect();
        }
        _ => {}
    }
    view
}

fn pins(ResolvedType { signature, block }: &ResolvedType) -> Vec<PinView> {
    let pin =
        |name: &String, role, type_name, [is_left, is_right]: [bool; 2], adapter: Option<usize>| {
            PinView {
                name: name.clone(),
                role,
                type_name,
                is_left: is_left && adapter.is_none(),
                is_right: is_right && adapter.is_none(),
            }
        };
    let inputs = signature.event_inputs.iter().map(|own| (own, true));
    let events = inputs.chain(signature.event_outputs.iter().map(|own| (own, false))).map(
        |(own, is_input)| {
            let type_name = if own.reconfiguration { "RECONFIGURATION" } else { "EVENT" };
            pin(&own.name, PinRole::Event, type_name.into(), [is_input, !is_input], own.adapter)
        },
    );
    let data = signature.pins.iter().map(|own| {
        let type_name = match &own.pin_type {
            PinType::Concrete(own) => own.to_string(),
            PinType::Generic(_) => "ANY".into(),
        };
        let sides = [own.direction != Direction::Output, own.direction != Direction::Input];
        pin(&own.name, PinRole::Data, type_name, sides, own.adapter)
    });
    let adapters = block.interface.adapters.iter().map(|own| {
        let is_socket = own.role == AdapterRole::Socket;
        pin(
            &own.name.text,
            PinRole::Adapter,
            own.type_name.text.clone(),
            [is_socket, !is_socket],
            None,
        )
    });
    events.chain(data).chain(adapters).collect()
}

fn internal(Variable { name, type_spec, .. }: &Variable) -> PinView {
    let type_name = match type_spec {
        TypeSpec::Named(own) | TypeSpec::Subrange { base: own, .. } => own.text.clone(),
        TypeSpec::SizedString { wide, .. } => if *wide { "WSTRING" } else { "STRING" }.into(),
        TypeSpec::Array { .. } => "ARRAY".into(),
    };
    PinView {
        name: name.text.clone(),
        role: PinRole::Data,
        type_name,
        is_left: false,
        is_right: false,
    }
}

fn text(name: &Option<Name>) -> String {
    name.as_ref().map(|own| own.text.clone()).unwrap_or_default()
}

fn chart(Chart { states, transitions }: &Chart, error_states: usize) -> ChartView {
    let transition = |Transition { from, to, event, guard, .. }: &Transition| {
        let condition = match guard.as_ref().map(|own| written(&own.span)) {
            Some(guard) => format!("{}[{guard}]", text(event)),
            None if event.is_none() => "1".into(),
            None => text(event),
        };
        [from.text.clone(), to.text.clone(), condition]
    };
    let states = states.iter().enumerate().map(|(index, own)| StateView {
        name: own.name.text.clone(),
        actions: own.actions.iter().map(|own| [text(&own.algorithm), text(&own.output)]).collect(),
        is_error: index + error_states >= states.len(),
    });
    ChartView {
        states: states.collect(),
        transitions: transitions.iter().map(transition).collect(),
    }
}

fn scenario(own: &Scenario) -> ScenarioView {
    ScenarioView {
        declared: declared(&own.name),
        number: written(&own.number.span),
        chart: chart(&own.chart, own.error_states),
    }
}

fn rule(own: &Rule) -> RuleView {
    RuleView {
        declared: declared(&own.name),
        events: own.events.iter().map(|own| own.text.clone()).collect(),
        tests: own.tests.iter().map(test).collect(),
        scenario: own.scenario.as_ref().map(|own| own.text.clone()),
        next: own.next.as_ref().map(|own| written(&own.span)),
    }
}

fn test(Test { variable, values }: &Test) -> String {
    let (variable, equal) = (written(&variable.span), |or_equal| if or_equal { "=" } else { "" });
    match values {
        Values::In(ranges) => {
            let ranges = ranges.iter().map(|(low, high)| {
                let ends = std::iter::once(low).chain(high).map(|own| written(&own.span));
                ends.collect::<Vec<_>>().join("..")
            });
            let ranges: Vec<_> = ranges.collect();
            let is_single = matches!(&ranges[..], [only] if !only.contains(".."));
            format!("{variable} {} {}", if is_single { "=" } else { "IN" }, ranges.join(", "))
        }
        Values::Except(own) => format!("{variable} <> {}", written(&own.span)),
        Values::Flag(true) => variable,
        Values::Flag(false) => format!("NOT {variable}"),
        Values::Below { limit, or_equal } => {
            format!("{variable} <{} {}", equal(*or_equal), written(&limit.span))
        }
        Values::Above { limit, or_equal } => {
            format!("{variable} >{} {}", equal(*or_equal), written(&limit.span))
        }
    }
}
