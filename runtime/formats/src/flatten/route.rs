//! Follows connections and parameters through the pins of sub-applications.

use bumpless_model::block::{AdapterRole, Interface};
use bumpless_model::network::{Connection, Parameter};
use bumpless_model::st::{Expression, ExpressionKind, Name, UnaryOperator, ValueText, Variable};
use bumpless_model::{Diagnostic, Span};
use rustc_hash::FxHashMap;

use super::{Flat, value_weight, weight};
use crate::{MAX_ERRORS, codes};

/// Which way things cross a sub-application's boundary. An in-out pin has both.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Way {
    In,
    Out,
}

/// Each pin with its initial value.
pub fn pins(interface: &Interface) -> impl Iterator<Item = (&Name, Way, Option<&ValueText>)> {
    fn data(own: &[Variable], way: Way) -> impl Iterator<Item = (&Name, Way, Option<&ValueText>)> {
        own.iter().map(move |variable| (&variable.name, way, variable.initial.as_ref()))
    }
    let Interface { event_inputs, event_outputs, inputs, outputs, in_outs, adapters } = interface;
    let way = |role| if role == AdapterRole::Socket { Way::In } else { Way::Out };
    (event_inputs.iter().map(|event| (&event.name, Way::In, None)))
        .chain(event_outputs.iter().map(|event| (&event.name, Way::Out, None)))
        .chain(adapters.iter().map(move |adapter| (&adapter.name, way(adapter.role), None)))
        .chain(data(inputs, Way::In).chain(data(in_outs, Way::In)).chain(data(outputs, Way::Out)))
        .chain(in_outs.iter().map(|variable| (&variable.name, Way::Out, None)))
}

#[derive(Clone, Copy)]
enum Owner {
    Block(usize),
    Shell(usize),
}

/// A pin of a sub-application.
#[derive(Default)]
struct Gate {
    value: Option<ValueText>,
    is_fed: bool,
    is_on_path: bool,
    onward: Vec<usize>,
}

enum End {
    /// The full text, of a block's pin or of anything else that is no gate.
    Pin(String),
    /// With the path to a struct member, such as `.a.b`.
    Gate(usize, String),
}

struct Link {
    from: End,
    to: End,
    negates: bool,
    span: Span,
}

/// What travels along links.
#[derive(Clone, Default)]
struct Flow {
    /// A block's pin. Without one, the flow carries the first value that it meets.
    source: Option<String>,
    value: Option<ValueText>,
    negated: bool,
    /// The member of the latest gate that the flow fills.
    member: String,
}

enum Step {
    Follow(usize, Flow),
    Enter(usize, Flow, Span),
    Leave(usize),
}

struct Router<'a> {
    flat: &'a mut Flat,
    owners: FxHashMap<String, Owner>,
    /// By shell, lower-case pin name and way.
    gate_numbers: FxHashMap<(usize, String, Way), usize>,
    gates: Vec<Gate>,
    links: Vec<Link>,
    connections: Vec<Connection>,
}

pub fn route(flat: &mut Flat) -> Result<Vec<Connection>, Diagnostic> {
    let written = std::mem::take(&mut flat.connections);
    if flat.shells.is_empty() {
        return Ok(written.into_iter().map(|(_, connection)| connection).collect());
    }
    let (owners, gate_numbers, gates, links, connections) = Default::default();
    let mut router = Router { flat, owners, gate_numbers, gates, links, connections };
    router.index();
    written.into_iter().for_each(|(inside, connection)| router.link(inside, connection));
    for link in 0..router.links.len() {
        if let End::Pin(source) = &router.links[link].from {
            router.walk(Step::Follow(
                link,
                Flow { source: Some(source.clone()), ..Flow::default() },
            ))?;
        }
    }
    for gate in 0..router.gates.len() {
        if !router.gates[gate].is_fed {
            router.walk(Step::Enter(gate, Flow::default(), Span::default()))?;
        }
    }
    Ok(router.connections)
}

impl Router<'_> {
    fn report(&mut self, code: &str, span: &Span, message: String, help: &str) {
        if self.flat.diagnostics.len() < MAX_ERRORS {
            self.flat.diagnostics.push(Diagnostic::error(code, span, message).help(help));
        }
    }

    fn index(&mut self) {
        let blocks = self.flat.blocks.iter().enumerate();
        self.owners.extend(blocks.map(|(index, own)| (own.name.text.clone(), Owner::Block(index))));
        for shell in 0..self.flat.shells.len() {
            let name = self.flat.shells[shell].name.clone();
            if self.owners.insert(name.text.clone(), Owner::Shell(shell)).is_some() {
                let message = format!("the name {name} is used twice");
                self.report(codes::DUPLICATE_NAME, &name.span, message, "rename one of them");
            }
            for (pin, way, initial) in pins(&self.flat.shells[shell].interface) {
                self.gate_numbers
                    .insert((shell, pin.text.to_ascii_lowercase(), way), self.gates.len());
                self.gates.push(Gate { value: initial.cloned(), ..Gate::default() });
            }
            for Parameter { pin, value } in std::mem::take(&mut self.flat.shells[shell].parameters)
            {
                if let Some(gate) = self.gate(shell, &pin.text, Way::In, &pin.span) {
                    self.gates[gate].value = Some(value);
                }
            }
        }
    }

    fn gate(&mut self, shell: usize, pin: &str, way: Way, span: &Span) -> Option<usize> {
        let gate = self.gate_numbers.get(&(shell, pin.to_ascii_lowercase(), way)).copied();
        if gate.is_none() {
            let kind = if way == Way::In { "input" } else { "output" };
            let message =
                format!("sub-application {} has no {kind} {pin}", self.flat.shells[shell].name);
            let help = "check the spelling and the direction, or add the pin to its interface";
            self.report(codes::SUB_APPLICATION_PIN, span, message, help);
        }
        gate
    }

    /// The innermost block or sub-application that a full pin name starts with, and the rest.
    fn owner<'t>(&self, text: &'t str) -> Option<(Owner, &'t str)> {
        let mut dots = text
            .match_indices('.')
            .take(64)
            .map(|(at, _)| at)
            .collect::<Vec<_>>()
            .into_iter()
            .rev();
        dots.find_map(|at| Some((*self.owners.get(&text[..at])?, &text[at + 1..])))
    }

    /// `from_outside` is the way of a gate at this end, unless the connection is inside its shell.
    fn end(
        &mut self,
        inside: Option<usize>,
        text: &str,
        from_outside: Way,
        span: &Span,
    ) -> Option<End> {
        let text = self.flat.full_name(inside, text);
        let Some((Owner::Shell(shell), rest)) = self.owner(&text) else {
            return Some(End::Pin(text));
        };
        let way =
            if (from_outside == Way::In) == (inside == Some(shell)) { Way::Out } else { Way::In };
        let (pin, member) = rest.split_at(rest.find('.').unwrap_or(rest.len()));
        let is_pin = |way| self.gate_numbers.contains_key(&(shell, pin.to_ascii_lowercase(), way));
        if !member.is_empty() && !is_pin(Way::In) && !is_pin(Way::Out) {
            // This names a block that does not exist, which the linker says best.
            return Some(End::Pin(text));
        }
        Some(End::Gate(self.gate(shell, pin, way, span)?, member.to_owned()))
    }

    fn link(
        &mut self,
        inside: Option<usize>,
        Connection { source, destination, span }: Connection,
    ) {
        let plain = source.rsplit_once('.').filter(|(_, last)| last.eq_ignore_ascii_case("NOT"));
        let from = self.end(inside, plain.map_or(&source, |(plain, _)| plain), Way::Out, &span);
        let (Some(from), Some(to)) = (from, self.end(inside, &destination, Way::In, &span)) else {
            return;
        };
        if let End::Gate(gate, _) = from {
            self.gates[gate].onward.push(self.links.len());
        }
        if let End::Gate(gate, _) = to {
            self.gates[gate].is_fed = true;
        }
        self.links.push(Link { from, to, negates: plain.is_some(), span });
    }

    /// Depth first, without recursion: a signal may pass through any number of sub-applications.
    fn walk(&mut self, first: Step) -> Result<(), Diagnostic> {
        let mut steps = vec![first];
        while let Some(step) = steps.pop() {
            match step {
                Step::Follow(link, flow) => steps.extend(self.follow(link, flow)),
                Step::Enter(gate, _, span) if self.gates[gate].is_on_path => {
                    let message = "this connection closes a loop that has no block in it";
                    let error = Diagnostic::error(codes::SUB_APPLICATION_LOOP, &span, message);
                    return Err(error.help("remove it, or lead it through a block"));
                }
                Step::Enter(number, mut flow, span) => {
                    let gate = &mut self.gates[number];

                    gate.is_on_path = true;
                    if flow.source.is_none() && flow.value.is_none() {
                        flow = Flow { value: gate.value.clone(), ..Flow::default() };
                    }
                    let carried = flow.source.as_ref().map_or(0, String::len) + flow.member.len();
                    let each = weight(carried) + flow.value.as_ref().map_or(0, value_weight);
                    self.flat.grow(gate.onward.len() * each, &span)?;
                    steps.push(Step::Leave(number));
                    steps.extend(
                        gate.onward.iter().rev().map(|link| Step::Follow(*link, flow.clone())),
                    );
                }
                Step::Leave(gate) => self.gates[gate].is_on_path = false,
            }
        }
        Ok(())
    }

    fn follow(&mut self, link: usize, mut flow: Flow) -> Option<Step> {
        let Link { from, to, negates, span } = &self.links[link];
        if let End::Gate(_, read) = from {
            if let Some(inner) = beyond(read, &flow.member) {
                flow.source.iter_mut().for_each(|source| *source += inner);
                flow.value = inner.split('.').skip(1).try_fold(flow.value, member_of)?;
                flow.member.clear();
            } else {
                flow.member = beyond(&flow.member, read)?.to_owned();
            }
        }
        flow.negated ^= negates;
        let destination = match to {
            End::Gate(gate, member) => {
                flow.member.insert_str(0, member);
                return Some(Step::Enter(*gate, flow, span.clone()));
            }
            End::Pin(pin) => format!("{pin}{}", flow.member),
        };
        if let Some(mut source) = flow.source {
            source += if flow.negated { ".NOT" } else { "" };
            self.connections.push(Connection { source, destination, span: span.clone() });
        } else if let (Some(value), Some((Owner::Block(block), pin))) =
            (flow.value, self.owner(&destination))
        {
            let value = if flow.negated { negation(value) } else { value };
            let parameters = &mut self.flat.blocks[block].parameters;
            parameters.retain(|own| !own.pin.is(pin));
            parameters.push(Parameter { pin: Name::new(pin, span.clone()), value });
        }
        None
    }
}

/// The rest of a member path that starts with `prefix`.
fn beyond<'a>(path: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = path.split_at_checked(prefix.len())?;
    (start.eq_ignore_ascii_case(prefix) && (rest.is_empty() || rest.starts_with('.')))
        .then_some(rest)
}

/// A member of a struct value. `None` if a struct literal leaves it out.
fn member_of(value: Option<ValueText>, member: &str) -> Option<Option<ValueText>> {
    let Some(ValueText { text, expression, span }) = value else { return Some(None) };
    let expression = match expression {
        Ok(Expression { kind: ExpressionKind::Struct(_, members), .. }) => {
            Ok(members.into_iter().find(|(name, _)| name.is(member))?.1)
        }
        other => other.map(|of| {
            let kind = ExpressionKind::Member(of.into(), Name::new(member, span.clone()));
            Expression { kind, span: span.clone() }
        }),
    };
    Some(Some(ValueText { text: format!("{text}.{member}"), expression, span }))
}

fn negation(ValueText { text, expression, span }: ValueText) -> ValueText {
    let not = |operand: Expression| ExpressionKind::Unary(UnaryOperator::Not, operand.into());
    let expression =
        expression.map(|operand| Expression { kind: not(operand), span: span.clone() });
    ValueText { text: format!("NOT ({text})"), expression, span }
}
