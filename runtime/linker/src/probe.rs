//! Conditions on a container's variables, compiled as one more block.
//!
//! The probe's inputs are sampled straight from the variables, internal ones too. One whose block
//! is absent in a mode keeps its last value there.

use std::sync::Arc;

use bumpless_compiler::code::CHART_VARIABLE;
use bumpless_compiler::signature::Specialization;
use bumpless_compiler::{BlockCode, Compiler};
use bumpless_model::block::{Body, Event, Interface, Internals};
use bumpless_model::st::{
    Argument, BinaryOperator, Callable, Expression, ExpressionKind, Literal, Name, Statement,
    StatementKind, TypeSpec, Variable,
};
use bumpless_model::{BlockType, DataType, Diagnostic, Elementary, Span};

use crate::port::{split, split_path};
use crate::{Blueprint, LinkedBlock, Linker, Source, codes};

/// The probe's path. No user's block can have it.
pub const PROBE: &str = "[agent]";

/// `A.B.C` as text, if the expression is only that.
pub fn dotted(expression: &Expression) -> Option<String> {
    match &expression.kind {
        ExpressionKind::Name(name) => Some(name.text.clone()),
        ExpressionKind::Member(of, member) => Some(format!("{}.{member}", dotted(of)?)),
        _ => None,
    }
}

pub fn operands(expression: &mut Expression) -> Vec<&mut Expression> {
    match &mut expression.kind {
        ExpressionKind::Member(of, _) | ExpressionKind::Unary(_, of) => vec![of],
        ExpressionKind::Partial { of: left, index: right, .. }
        | ExpressionKind::Binary(_, left, right) => vec![left, right],
        ExpressionKind::Index(of, indices) => std::iter::once(&mut **of).chain(indices).collect(),
        ExpressionKind::Call(_, arguments) => (arguments.iter_mut())
            .map(
                |(Argument::Positional(own)
                 | Argument::Input(_, own)
                 | Argument::Output { target: own, .. })| own,
            )
            .collect(),
        _ => Vec::new(),
    }
}

/// The first names of the dotted paths in an expression.
pub fn path_heads(expression: &Expression) -> Vec<String> {
    let mut copy = expression.clone();
    let (mut heads, mut open) = (Vec::new(), vec![&mut copy]);
    while let Some(next) = open.pop() {
        match dotted(next) {
            Some(path) => heads.extend(path.split_once('.').map(|(head, _)| head.to_owned())),
            None => open.extend(operands(next)),
        }
    }
    heads
}

/// A variable that conditions read.
#[derive(PartialEq)]
struct Tap {
    path: String,
    variable: String,
    data_type: DataType,
}

struct Builder<'a> {
    blueprint: &'a Blueprint,
    taps: Vec<Tap>,
    errors: Vec<Diagnostic>,
}

fn node(kind: ExpressionKind, span: &Span) -> Expression {
    Expression { kind, span: span.clone() }
}

impl Builder<'_> {
    /// Puts the probe's inputs in the place of the paths that start with the container's name.
    fn rewrite(&mut self, expression: &mut Expression) {
        let Some(path) = dotted(expression) else {
            return operands(expression).into_iter().for_each(|own| self.rewrite(own));
        };
        let Some(inside) =
            path.strip_prefix(&self.blueprint.name).and_then(|rest| rest.strip_prefix('.'))
        else {
            return;
        };
        match self.resolve(inside, &expression.span) {
            Some(own) => *expression = own,
            None => {
                let error = Diagnostic::error(
                    codes::UNKNOWN_PIN,
                    &expression.span,
                    format!("{path} names no variable"),
                );
                self.errors.push(error.help("write Container.Block.VARIABLE, or Container.Block.State for a state of its chart"));
            }
        }
    }

    fn resolve(&mut self, path: &str, span: &Span) -> Option<Expression> {
        let blueprint = self.blueprint;
        let namesakes = |path: &str| -> Vec<u32> {
            (0..)
                .zip(&blueprint.blocks)
                .filter(|(_, own)| own.path == path)
                .map(|(at, _)| at)
                .collect()
        };
        let (twins, rest) =
            split(path, |own| Some(namesakes(own)).filter(|found| !found.is_empty()))?;
        twins.into_iter().find_map(|block| {
            let code = blueprint.code(block);
            let mut tap = |variable: usize| {
                let (path, slot) =
                    (blueprint.blocks[block as usize].path.clone(), &code.variables[variable]);
                let tap =
                    Tap { path, variable: slot.name.clone(), data_type: slot.data_type.clone() };
                let index = self.taps.iter().position(|own| *own == tap).unwrap_or(self.taps.len());
                self.taps.extend((index == self.taps.len()).then_some(tap));
                node(ExpressionKind::Name(Name::new(input_name(index), span.clone())), span)
            };
            if let Some((variable, members)) = split_path(rest, |name| code.variable(name)) {
                let member = |of, name| {
                    node(ExpressionKind::Member(Box::new(of), Name::new(name, span.clone())), span)
                };
                return Some(members.split('.').skip(1).fold(tap(variable), member));
            }
            let chart = code.variable(CHART_VARIABLE)?;
            let DataType::Enum(states) = &code.variables[chart].data_type else { return None };
            let (_, number) =
                states.enumerators.iter().find(|(name, _)| name.eq_ignore_ascii_case(rest))?;
            let number = node(ExpressionKind::Literal(Literal::Integer((*number).into())), span);
            Some(node(
                ExpressionKind::Binary(
                    BinaryOperator::Equal,
                    Box::new(tap(chart)),
                    Box::new(number),
                ),
                span,
            ))
        })
    }
}

/// A simple block with generic inputs, and a BOOL output for each condition on them.
fn probe_type(conditions: Vec<Expression>, inputs: usize, span: &Span) -> BlockType {
    let named = |text: &str| Name::new(text, span.clone());
    let variable = |name: String, type_name: &str| Variable {
        name: named(&name),
        type_spec: TypeSpec::Named(named(type_name)),
        initial: None,
        constant: false,
        retain: false,
        attributes: Vec::new(),
    };
    let inputs: Vec<_> = (0..inputs).map(|index| variable(input_name(index), "ANY")).collect();
    let outputs: Vec<_> =
        (0..conditions.len()).map(|index| variable(result_name(index), "BOOL")).collect();
    let assign = |(value, output): (Expression, &Variable)| {
        let target = node(ExpressionKind::Name(output.name.clone()), &value.span);
        Statement { span: value.span.clone(), kind: StatementKind::Assign { target, value } }
    };
    let body = conditions.into_iter().zip(&outputs).map(assign).collect();
    let algorithms = vec![Callable { name: named("REQ"), body, ..Callable::default() }];
    let request = Event {
        name: named("REQ"),
        with: inputs.iter().map(|own| own.name.clone()).collect(),
        ..Event::default()
    };
    BlockType {
        name: named("conditions"),
        scope: Arc::default(),
        attributes: Vec::new(),
        interface: Interface {
            event_inputs: vec![request],
            inputs,
            outputs,
            ..Interface::default()
        },
        body: Body::Simple(Internals { algorithms, ..Internals::default() }, Vec::new()),
    }
}

/// A block that evaluates conditions over inputs of these types, which [`input_name`] names.
pub fn compile_probe(
    compiler: &Compiler,
    conditions: Vec<Expression>,
    inputs: Vec<DataType>,
) -> Result<Arc<BlockCode>, Vec<Diagnostic>> {
    let spans: Vec<_> = conditions.iter().map(|own| own.span.clone()).collect();
    let mut block =
        probe_type(conditions, inputs.len(), &spans.first().cloned().unwrap_or_default());
    let specialization = Specialization {
        pin_types: inputs.iter().cloned().enumerate().collect(),
        feeds: Vec::new(),
    };
    let code = compiler.compile(&block.clone().into(), &specialization)?;
    // An assignment takes a number for a BOOL, and so a forgotten comparison would mostly hold.
    block
        .interface
        .outputs
        .iter_mut()
        .for_each(|own| own.type_spec = TypeSpec::Named(Name::new("ANY", Span::default())));
    let known: Vec<_> =
        inputs.iter().cloned().map(Some).chain(spans.iter().map(|_| None)).collect();
    let results = compiler.infer(&block.into(), &known).into_iter().skip(inputs.len());
    let numbers = results.zip(&spans).filter(|(result, _)| *result != Some(DataType::BOOL));
    let refuse = |(_, span)| {
        Diagnostic::error(codes::TYPE_MISMATCH, span, "this is a number, not a condition")
            .help("compare it with something")
    };
    let errors: Vec<_> = numbers.map(refuse).collect();
    if errors.is_empty() { Ok(code) } else { Err(errors) }
}

pub fn input_name(index: usize) -> String {
    format!("In__{index}")
}

/// The probe's BOOL variable that tells whether a condition holds.
pub fn result_name(condition: usize) -> String {
    format!("Holds__{condition}")
}

impl Linker {
    /// Adds the probe to a blueprint that [`crate::modes::merge`] has made.
    pub fn add_probe(
        &self,
        blueprint: &mut Blueprint,
        mut conditions: Vec<Expression>,
    ) -> Result<(), Vec<Diagnostic>> {
        let Some(span) = conditions.first().map(|first| first.span.clone()) else { return Ok(()) };
        let mut builder = Builder { blueprint, taps: Vec::new(), errors: Vec::new() };
        conditions.iter_mut().for_each(|condition| builder.rewrite(condition));
        let Builder { taps, errors, .. } = builder;
        if !errors.is_empty() {
            return Err(errors);
        }
        let pin_type = |tap: &Tap| {
            if tap.variable == CHART_VARIABLE {
                Elementary::Dint.into()
            } else {
                tap.data_type.clone()
            }
        };
        // A compiler of its own, so that the shared one does not keep every probe that was ever made.
        let compiler = Compiler::new(self.compiler().catalog().clone());
        let code = compile_probe(&compiler, conditions, taps.iter().map(pin_type).collect())?;

        let index = blueprint.blocks.len() as u32;
        let probe_in = |mode: usize| {
            let source = |tap: &Tap| {
                let is_it = |(block, own): &(u32, &LinkedBlock)| {
                    own.path == tap.path && blueprint.is_present(mode, *block)
                };
                let (block, _) = (0..).zip(&blueprint.blocks).find(is_it)?;
                let code = blueprint.code(block);
                let slot = &code.variables[code.variable(&tap.variable)?];
                (slot.data_type == tap.data_type).then_some(Source { block, offset: slot.offset })
            };
            LinkedBlock {
                path: PROBE.to_owned(),
                identity: 0,
                parent: None,
                code: blueprint.types.len() as u32,
                parameters: Vec::new(),
                sources: code.feeds.iter().map(|feed| source(&taps[feed.pin])).collect(),
                outlets: Vec::new(),
                span: span.clone(),
            }
        };
        let probes: Vec<_> = (0..blueprint.modes.len()).map(probe_in).collect();
        blueprint.blocks.extend(probes.first().cloned());
        for (mode, probe) in blueprint.modes.iter_mut().zip(probes) {
            mode.absent.push(false);
            mode.rewired.push((index, probe));
        }
        blueprint.types.push(code);
        blueprint.probe = Some(index);
        Ok(())
    }
}
