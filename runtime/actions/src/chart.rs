//! What an execution control chart may do, for any data.
//!
//! Everything here over-approximates: what it does not list cannot happen.

use bumpless_compiler::BlockCode;
use bumpless_compiler::code::{Flow, FlowState, FlowTransition};
use bumpless_compiler::evaluate::fold;
use bumpless_compiler::ir::{Expr, Scalar};
use bumpless_model::DataType;

/// The guards of one state are tried on all values of this many BOOLs, so that `G` and `NOT G`
/// leave no third case. Others count as free.
const MAX_ENUMERATED: usize = 6;

/// Variables that keep their value, as offset and bits.
pub type Constants = Vec<(u32, u64)>;

/// The transitions that may fire from a state.
#[derive(Default)]
pub struct Choice {
    pub targets: Vec<usize>,
    pub may_stay: bool,
}

pub struct Chart<'a> {
    pub states: &'a [FlowState],
    /// By state: what may follow without an event.
    pub onward: Vec<Choice>,
    /// By entry: what may follow from any state in which the chart can rest.
    pub reactions: Vec<Choice>,
    pub reachable: Vec<bool>,
}

/// Calls `visit` with the scalar and offset of each variable that a guard reads.
pub fn loads(guard: &Expr, visit: &mut dyn FnMut(Scalar, u32)) {
    match guard {
        Expr::Load(scalar, base, offset) if **base == Expr::This => visit(*scalar, *offset),
        Expr::Unary(_, _, value) | Expr::Reinterpret(_, value) | Expr::Convert { value, .. } => {
            loads(value, visit)
        }
        Expr::Binary(_, _, left, right) | Expr::Compare(_, _, left, right) => {
            [left, right].into_iter().for_each(|own| loads(own, visit));
        }
        Expr::Select(condition, then, otherwise) => {
            [condition, then, otherwise].into_iter().for_each(|own| loads(own, visit));
        }
        _ => {}
    }
}

fn choose(
    code: &BlockCode,
    leaving: &[&FlowTransition],
    event: Option<usize>,
    constants: &Constants,
) -> Choice {
    let enabled: Vec<_> =
        leaving.iter().filter(|own| own.event.is_none() || own.event == event).collect();
    let mut flags = Vec::new();
    for guard in enabled.iter().filter_map(|own| own.guard.as_ref()) {
        loads(guard, &mut |_, offset| {
            let is_bool = || {
                code.variables
                    .iter()
                    .any(|slot| slot.offset == offset && slot.data_type == DataType::BOOL)
            };
            if flags.len() < MAX_ENUMERATED && !flags.contains(&offset) && is_bool() {
                flags.push(offset);
            }
        });
    }
    let mut choice = Choice::default();
    for values in 0..1u64 << flags.len() {
        let leaf = |leaf: &Expr| match leaf {
            Expr::Load(_, base, offset) if **base == Expr::This => {
                let constant =
                    constants.iter().find(|(own, _)| own == offset).map(|(_, bits)| *bits);
                constant.or_else(|| Some(values >> flags.iter().position(|own| own == offset)? & 1))
            }
            _ => None,
        };
        let fires = enabled.iter().any(|transition| {
            let holds = transition
                .guard
                .as_ref()
                .and_then(|guard| fold(guard, &leaf))
                .map(|bits| bits != 0);
            choice.targets.extend((holds != Some(false)).then_some(transition.to));
            holds == Some(true)
        });
        choice.may_stay |= !fires;
    }
    choice.targets.sort_unstable();
    choice.targets.dedup();
    choice
}

impl<'a> Chart<'a> {
    /// `None` if the block has no chart.
    pub fn of(code: &'a BlockCode, constants: &Constants) -> Option<Self> {
        let Flow::Chart { states, transitions } = &code.flow else { return None };
        let mut leaving = vec![Vec::new(); states.len()];
        transitions.iter().for_each(|transition| leaving[transition.from].push(transition));
        let onward: Vec<_> = leaving.iter().map(|own| choose(code, own, None, constants)).collect();
        let mut reactions: Vec<Choice> = code.entries.iter().map(|_| Choice::default()).collect();
        let mut reachable = vec![false; states.len()];
        let mut open = vec![0];
        while let Some(state) = open.pop() {
            if std::mem::replace(reachable.get_mut(state)?, true) {
                continue;
            }
            open.extend(&onward[state].targets);
            // The initial state waits for the first event, whatever its guards say.
            let rests = state == 0 || onward[state].may_stay;
            for (event, reaction) in reactions.iter_mut().enumerate().filter(|_| rests) {
                let choice = choose(code, &leaving[state], Some(event), constants);
                open.extend(&choice.targets);
                reaction.targets.extend(choice.targets);
                reaction.may_stay |= choice.may_stay;
            }
        }
        Some(Self { states, onward, reactions, reachable })
    }

    /// By entry: whether it always emits an outlet that `is_wanted`.
    pub fn always_emits(&self, is_wanted: impl Fn(usize) -> bool) -> Vec<bool> {
        let mut emits: Vec<bool> =
            self.states.iter().map(|state| state.emits.iter().any(|own| is_wanted(*own))).collect();
        let is_certain = |choice: &Choice, emits: &[bool]| {
            !choice.may_stay && choice.targets.iter().all(|state| emits[*state])
        };
        until_stable(&mut emits, |state, emits| {
            emits[state] || is_certain(&self.onward[state], emits)
        });
        self.reactions.iter().map(|reaction| is_certain(reaction, &emits)).collect()
    }
}

pub fn until_stable(flags: &mut [bool], next: impl Fn(usize, &[bool]) -> bool) {
    let mut has_changed = true;
    while std::mem::take(&mut has_changed) {
        // Charts mostly run down the page, so what holds travels up.
        for index in (0..flags.len()).rev() {
            let flag = next(index, flags);
            has_changed |= std::mem::replace(&mut flags[index], flag) != flag;
        }
    }
}
