//! What the paths in formulas, inputs and safe points name.

use bumpless_compiler::BlockCode;
use bumpless_compiler::code::CHART_VARIABLE;
use bumpless_linker::Blueprint;
use bumpless_model::{DataType, rfb};
use bumpless_proof::{Place, System};
use rustc_hash::FxHashMap;

use super::formula::Tap;

pub struct Names<'a> {
    pub system: &'a System,
    /// By a block's path in lower case, with and without its container's name.
    blocks: FxHashMap<String, Vec<(usize, u32)>>,
}

pub struct Found<'a, 't> {
    pub blueprint: &'a Blueprint,
    pub block: u32,
    pub member: Member<'t>,
}

pub enum Member<'t> {
    /// With the rest of the path, such as `.speed`.
    Variable(usize, &'t str),
    /// A variable that holds a chart's state or a scenario, and the one that is meant.
    State(usize, String),
    Event {
        index: usize,
        is_output: bool,
    },
}

/// The ways to cut a path at a dot, the longest head first.
fn cuts(path: &str) -> impl Iterator<Item = (&str, &str)> {
    path.rmatch_indices('.').map(|(at, _)| path.split_at(at))
}

pub fn state_number(code: &BlockCode, variable: &str, state: &str) -> Option<i32> {
    let DataType::Enum(own) = &code.variables[code.variable(variable)?].data_type else {
        return None;
    };
    own.enumerators.iter().find(|own| own.0.eq_ignore_ascii_case(state)).map(|(_, number)| *number)
}

fn member<'t>(code: &BlockCode, name: &'t str) -> Option<Member<'t>> {
    let signature = &code.signature;
    let event = || {
        let input = signature.event_input(name).map(|index| (index, false));
        let (index, is_output) = input.or(signature.event_output(name).map(|own| (own, true)))?;
        Some(Member::Event { index, is_output })
    };
    let state = |variable: &str, state: &str| {
        state_number(code, variable, state)?;
        Some(Member::State(code.variable(variable)?, state.to_owned()))
    };
    let mut events = signature.event_inputs.iter().chain(&signature.event_outputs);
    let part = |(head, rest)| {
        let variable = code.variable(head)?;
        Some(Member::Variable(variable, rest))
    };
    (events.any(|own| own.name == name).then(event).flatten())
        .or_else(|| std::iter::once((name, "")).chain(cuts(name)).find_map(part))
        .or_else(event)
        .or_else(|| state(CHART_VARIABLE, name))
        .or_else(|| state(rfb::ACTIVE, name))
        .or_else(|| {
            let (owner, name) = name.rsplit_once('.')?;
            state(&format!("{owner}.{CHART_VARIABLE}"), name)
        })
}

impl<'a> Names<'a> {
    pub fn new(system: &'a System) -> Self {
        let mut blocks = FxHashMap::<_, Vec<_>>::default();
        for has_container in [true, false] {
            for (container, blueprint) in system.containers.iter().enumerate() {
                for (index, block) in (0..).zip(&blueprint.blocks) {
                    let path = match has_container {
                        true => format!("{}.{}", blueprint.name, block.path),
                        false => block.path.clone(),
                    };
                    blocks.entry(path.to_lowercase()).or_default().push((container, index));
                }
            }
        }
        Self { system, blocks }
    }

    pub fn containers(&self) -> Vec<&'a str> {
        self.system.containers.iter().map(|own| own.name.as_str()).collect()
    }

    /// Twins share a path, so there may be several. Those spelled exactly so come first.
    fn blocks(&self, path: &str) -> Vec<(&'a Blueprint, u32)> {
        let found = self.blocks.get(&path.to_lowercase()).into_iter().flatten();
        let mut found: Vec<_> =
            found.map(|(at, own)| (&*self.system.containers[*at], *own)).collect();
        found.sort_by_key(|(blueprint, block)| {
            let own = &blueprint.blocks[*block as usize].path;
            (format!("{}.{own}", blueprint.name) != path, own != path)
        });
        found
    }

    /// The error is a message and a help.
    pub fn find<'t>(&self, path: &'t str) -> Result<Found<'a, 't>, (String, String)> {
        let in_block = |(head, rest): (&str, &'t str)| {
            let blocks = self.blocks(head);
            let found = blocks.iter().find_map(|&(blueprint, block)| {
                Some(Found { blueprint, block, member: member(blueprint.code(block), &rest[1..])? })
            })?;
            let is_bare = found.blueprint.blocks[found.block as usize].path.len() == head.len();
            let other = blocks.iter().find(|(own, _)| is_bare && own.name != found.blueprint.name);
            Some(other.map_or(Ok(found), |(other, _)| {
                let message = format!("several containers have a block {head}");
                Err((message, format!("put the container's name in front: {}.{path}", other.name)))
            }))
        };
        cuts(path).find_map(in_block).unwrap_or_else(|| {
            let owner = cuts(path).find_map(|(head, _)| self.blocks(head).first().copied());
            let Some((blueprint, block)) = owner else {
                let help = format!(
                    "write Container.Block.PIN; the containers are {}",
                    self.containers().join(", ")
                );
                return Err((format!("{path} names no block"), help));
            };
            let code = blueprint.code(block);
            let events = code.signature.event_inputs.iter().chain(&code.signature.event_outputs);
            let variables = code.variables.iter().map(|own| own.name.as_str());
            let names: Vec<_> =
                events.map(|own| own.name.as_str()).chain(variables).take(40).collect();
            let help = format!("a block of type {} has {}", code.type_name, names.join(", "));
            Err((format!("{path} names no pin, variable or state"), help))
        })
    }

    /// The number of a state, if it is the same in each type that a mode gives the block.
    pub fn common_number(&self, place: &Place, state: &str) -> Option<i32> {
        let twins = self.blocks(&format!("{}.{}", place.container, place.block)).into_iter();
        let mut numbers = twins
            .map(|(blueprint, block)| state_number(blueprint.code(block), &place.variable, state));
        numbers.next()?.filter(|first| numbers.all(|own| own == Some(*first)))
    }

    /// `Mode.Heavy`
    pub fn mode(&self, path: &str) -> Option<Tap> {
        let (agent, (head, name)) = self.system.agent.as_ref().zip(path.split_once('.'))?;
        let mode = agent.mode(name).filter(|_| head.eq_ignore_ascii_case("Mode"))?;
        Some(Tap::Mode(agent.modes[mode].name.clone()))
    }
}

impl Found<'_, '_> {
    pub fn code(&self) -> &BlockCode {
        self.blueprint.code(self.block)
    }

    pub fn place(&self, name: &str, offset: usize) -> Place {
        Place {
            container: self.blueprint.name.clone(),
            block: self.blueprint.blocks[self.block as usize].path.clone(),
            variable: name.to_owned(),
            offset: offset as u32,
        }
    }
}
