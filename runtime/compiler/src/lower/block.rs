//! A whole block type: its entries, its outlets, and the types of its generic outputs.

use std::rc::Rc;
use std::sync::Arc;

use bumpless_model::block::{Body, ChartState, LIKE_ATTRIBUTE};
use bumpless_model::declaration::Function;
use bumpless_model::st::{Argument, Direction, Expression, ExpressionKind, TypeSpec, attribute};
use bumpless_model::{BlockType, DataType, Generic};

use super::callable::Target;
use super::chart::{Action, Chart, emitted};
use super::convert::Cast;
use super::instance::{Given, Instance, variables_of};
use super::names::Names;
use super::program::prune;
use super::rfb::Rfb;
use super::{Lowered, Lowering, Reported};
use crate::code::{BlockCode, Flow, Outlet, RUN_STATE};
use crate::ir::Stmt;
use crate::problem;
use crate::signature::{PinType, Signature, Specialization, position};
use crate::typing::default_type;

pub(super) enum Behaviour<'b> {
    Chart(Chart<'b>),
    Reconfigurable(Box<Rfb<'b>>),
    /// For each entry.
    Fixed(Vec<Vec<Action>>),
    Service,
}

impl Lowering<'_> {
    /// Completes the types of a block's pins, and gives those of its internal variables after them.
    pub(crate) fn infer(
        &mut self,
        block: &Arc<BlockType>,
        signature: &Signature,
        known: &[Option<DataType>],
    ) -> Vec<Option<DataType>> {
        let mut types = known.to_vec();
        types.resize(signature.pins.len(), None);
        share_likes(block, signature, &mut types);
        let Ok(instance) = self.instantiate(block, "", Given::Partial(&types)) else {
            return types;
        };
        self.names = Names::inside(&instance);
        self.check_members(&instance);
        let _ = self.behaviour(&instance);
        types.resize(instance.pins.len() + instance.internals.len(), None);
        for (own, reference) in
            types.iter_mut().zip(instance.pins.iter().chain(&instance.internals))
        {
            *own = own.take().or_else(|| self.inferred(reference));
        }
        share_likes(block, signature, &mut types);
        types
    }

    /// Whether a block has internal variables whose types must be inferred.
    pub(crate) fn has_generic_internals(block: &BlockType) -> bool {
        let is_generic = |spec: &TypeSpec| matches!(spec, TypeSpec::Named(name) if Generic::from_name(&name.text).is_some());
        variables_of(block).iter().any(|own| is_generic(&own.type_spec))
    }

    /// `types` are those of the pins and then of the internal variables, as far as they are given.
    pub(crate) fn block(
        &mut self,
        block: &Arc<BlockType>,
        specialization: &Specialization,
        types: &[Option<DataType>],
    ) -> Lowered<BlockCode> {
        self.program.image.resize(RUN_STATE as usize + 1, 0);
        let instance = self.instantiate(block, "", Given::Final(types))?;
        self.names = Names::inside(&instance);
        let errors = self.errors();
        self.check_members(&instance);
        let mut behaviour = self.behaviour(&instance)?;
        if errors > 0 || self.errors() > 0 {
            return Err(Reported);
        }
        let wiring = self.wire(&instance, specialization)?;
        let wiring = instance.wiring.get_or_init(|| wiring);
        let (flow, count) = match &behaviour {
            Behaviour::Chart(chart) => (chart.flow(), instance.signature.event_inputs.len()),
            Behaviour::Reconfigurable(rfb) => (rfb.flow(), instance.signature.event_inputs.len()),
            Behaviour::Fixed(entries) => {
                (Flow::Fixed(entries.iter().map(|own| emitted(own)).collect()), entries.len())
            }
            Behaviour::Service => (Flow::Unknown, instance.signature.event_inputs.len()),
        };
        let entries = (0..count)
            .map(|entry| self.procedure(|this| this.entry(&instance, &mut behaviour, entry)));
        let mut entries = entries.collect::<Lowered<Vec<_>>>()?;
        let outlets = wiring.outlets.iter().enumerate().map(|(outlet, link)| {
            Ok(Outlet {
                function: self.procedure(|this| this.emit(&instance, outlet))?,
                link: *link,
            })
        });
        let mut outlets = outlets.collect::<Lowered<Vec<_>>>()?;
        self.spend(0)?;

        let mut program = std::mem::take(&mut self.program);
        prune(
            &mut program.unit,
            entries.iter_mut().chain(outlets.iter_mut().map(|own| &mut own.function)),
        );
        program.unit.plain = crate::summary::plain_offsets(&program.unit, &program.variables);
        for (index, slot) in program.variables.iter_mut().enumerate() {
            let is_input = instance
                .signature
                .pins
                .get(index)
                .is_some_and(|pin| pin.direction == Direction::Input);
            slot.assigned = program.assigned.contains(&index)
                || (matches!(behaviour, Behaviour::Service) && !is_input);
        }
        Ok(BlockCode {
            type_name: block.name.text.clone(),
            signature: instance.signature.clone(),
            service: block.service().map(str::to_owned),
            variables: program.variables,
            image: program.image,
            counters: wiring.counters.clone(),
            constants: program.constants,
            statics_size: program.statics_size as u32,
            link_count: wiring.link_count,
            feeds: wiring.feeds(),
            entries,
            outlets,
            unit: program.unit,
            sites: program.sites,
            flow,
            contract: super::contract::contract(block, &instance.signature),
        })
    }

    /// Lowers algorithms and methods whether or not anything uses them.
    fn check_members(&mut self, instance: &Rc<Instance>) {
        self.require_distinct(instance.algorithms().iter().map(|own| &own.name));
        self.require_distinct(instance.methods().iter().map(|own| &own.name));
        for member in instance.algorithms().iter().chain(instance.methods()) {
            let target = Target::Member(instance, member);
            let is_concrete = self
                .header(target)
                .is_ok_and(|header| header.iter().all(|own| own.class().is_none()));
            if is_concrete && member.foreign_language.is_none() {
                let _ = self.callee_alone(target, &default_type(Generic::Any));
            }
        }
    }

    pub(super) fn behaviour<'b>(&mut self, instance: &'b Rc<Instance>) -> Lowered<Behaviour<'b>> {
        let (inputs, outputs) =
            (instance.signature.event_inputs.len(), instance.signature.event_outputs.len());
        Ok(Behaviour::Fixed(match &instance.block.body {
            Body::Basic(_, chart) => {
                let state = instance.state.as_ref().ok_or(Reported)?;
                return self.chart(instance, chart, state.offset).map(Behaviour::Chart);
            }
            Body::Reconfigurable(_, master) => {
                return self.rfb(instance, master).map(|rfb| Behaviour::Reconfigurable(rfb.into()));
            }
            Body::Service { .. } => return Ok(Behaviour::Service),
            Body::Simple(_, reactions) => {
                (0..inputs).map(|input| self.reaction(instance, reactions, input)).collect()
            }
            Body::Composite(_) | Body::SubApplication(_) => (outputs..outputs + inputs)
                .chain(0..outputs)
                .map(|outlet| vec![Action::Emit(outlet)])
                .collect(),
            Body::Function(function) => {
                let call = self.procedure(|this| this.call_with_pins(instance, function))?;
                vec![
                    [Action::Run(call)].into_iter().chain((0..outputs).map(Action::Emit)).collect();
                    inputs
                ]
            }
        }))
    }

    /// What a simple block does on an event.
    fn reaction(
        &mut self,
        instance: &Rc<Instance>,
        reactions: &[ChartState],
        input: usize,
    ) -> Vec<Action> {
        let (signature, algorithms) = (&instance.signature, instance.algorithms());
        let event = &signature.event_inputs[input];
        if let Some(own) = position(reactions, &event.name, |own| &own.name.text) {
            return self.actions(instance, &reactions[own].actions);
        }
        let algorithm = position(algorithms, &event.name, |own| &own.name.text);
        if event.adapter.is_some() && algorithm.is_none() {
            return Vec::new();
        }
        let algorithm = algorithm.or((algorithms.len() == 1).then_some(0));
        if algorithm.is_none() && !algorithms.is_empty() {
            let span = &instance.block.interface.event_inputs[input].name.span;
            self.report_at(
                problem::UNKNOWN_NAME,
                span,
                format!("the block has no algorithm for its event {}", event.name),
            );
        }
        let run = algorithm.and_then(|index| self.algorithm(instance, index).ok());
        run.into_iter()
            .chain((0..instance.block.interface.event_outputs.len()).map(Action::Emit))
            .collect()
    }

    fn call_with_pins(&mut self, instance: &Instance, function: &Function) -> Lowered<()> {
        let arguments = function.callable.parameters.iter().map(|(_, variable)| {
            let name = variable.name.clone();
            let pin =
                Expression { span: name.span.clone(), kind: ExpressionKind::Name(name.clone()) };
            Argument::Input(name, pin)
        });
        let result =
            self.call_target(Target::Function(function), &arguments.collect::<Vec<_>>())?;
        match result.zip(instance.signature.pin("")) {
            Some((result, pin)) => self.assign(&instance.pins[pin], result, Cast::Operand),
            None => Ok(()),
        }
    }

    fn entry(
        &mut self,
        instance: &Rc<Instance>,
        behaviour: &mut Behaviour<'_>,
        entry: usize,
    ) -> Lowered<()> {
        let (signature, wiring) = (&instance.signature, instance.wiring.get().ok_or(Reported)?);
        let pins = signature.pins.iter().enumerate();
        let sampled: Vec<_> = match signature.event_inputs.get(entry) {
            Some(input) => {
                self.count_event(wiring, entry);
                let from_peers = pins.filter(|(pin, own)| {
                    own.adapter.is_some()
                        && own.direction != Direction::Output
                        && !input.with.contains(pin)
                });
                input.with.iter().copied().chain(from_peers.map(|(pin, _)| pin)).collect()
            }
            None => {
                let with =
                    signature.event_outputs[entry - signature.event_inputs.len()].with.iter();
                with.copied()
                    .filter(|pin| signature.pins[*pin].direction == Direction::Output)
                    .collect()
            }
        };
        sampled.into_iter().try_for_each(|pin| self.sample(wiring, pin))?;
        self.react(instance, behaviour, entry)
    }

    pub(super) fn react(
        &mut self,
        instance: &Rc<Instance>,
        behaviour: &mut Behaviour<'_>,
        entry: usize,
    ) -> Lowered<()> {
        match behaviour {
            Behaviour::Chart(chart) => self.run_chart(instance, chart, entry),
            Behaviour::Reconfigurable(rfb) => self.run_master(instance, rfb, entry),
            Behaviour::Fixed(entries) => self.perform(instance, &entries[entry]),
            Behaviour::Service => {
                self.push(Stmt::Request);
                Ok(())
            }
        }
    }
}

/// Gives a generic pin the type of the one that it is like, and the other way round.
fn share_likes(block: &BlockType, signature: &Signature, types: &mut [Option<DataType>]) {
    let interface = &block.interface;
    for (pin, variable) in
        interface.inputs.iter().chain(&interface.outputs).chain(&interface.in_outs).enumerate()
    {
        let Some(model) =
            attribute(&variable.attributes, LIKE_ATTRIBUTE).and_then(|name| signature.pin(name))
        else {
            continue;
        };
        let shared = types[pin].clone().or_else(|| types[model].clone());
        for own in [pin, model]
            .into_iter()
            .filter(|own| matches!(signature.pins[*own].pin_type, PinType::Generic(_)))
        {
            types[own] = types[own].take().or_else(|| shared.clone());
        }
    }
}
