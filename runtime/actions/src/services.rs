//! Which events a service block emits at once, and which it emits of its own accord.

use bumpless_compiler::BlockCode;
use bumpless_compiler::code::Reaction;
use bumpless_model::{DataType, Elementary};

use crate::chain::Channel;
use crate::emissions::Emissions;

/// Their confirmation comes from a worker's thread.
const CONFIRM_LATER: [&str; 5] = ["client", "command", "csv-writer", "device-manager", "manager"];
/// Beyond this many optional events of a plugin, their combinations are not told apart.
const MAX_OPTIONAL: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Cycle,
    Delay,
    Restart,
    Hosted,
}

pub(crate) fn kind(code: &BlockCode) -> Option<Kind> {
    Some(match code.service.as_deref()? {
        "cycle" => Kind::Cycle,
        "delay" | "restartable-delay" => Kind::Delay,
        "restart" => Kind::Restart,
        _ => Kind::Hosted,
    })
}

fn confirms_later(code: &BlockCode) -> bool {
    code.service.as_deref().is_some_and(|name| CONFIRM_LATER.contains(&name))
}

pub(crate) fn answers(code: &BlockCode, entry: usize) -> Emissions {
    let signature = &code.signature;
    match &code.contract {
        Some(contract) if contract.is_deferred => return Emissions::OneOf(vec![Vec::new()]),
        Some(contract) => return promised(&contract.reactions[entry]),
        None => {}
    }
    let answer = match signature.event_input("INIT") == Some(entry) {
        true => signature.event_output("INITO"),
        false => signature.event_output("CNF").filter(|_| !confirms_later(code)),
    };
    Emissions::OneOf(answer.map(|own| vec![own]).into_iter().chain([Vec::new()]).collect())
}

fn promised(Reaction { emits, may_emit, .. }: &Reaction) -> Emissions {
    let list = |choice: usize| {
        let chosen = may_emit.iter().enumerate().filter(|(bit, _)| choice >> bit & 1 == 1);
        let mut list: Vec<_> = emits.iter().chain(chosen.map(|(_, own)| own)).copied().collect();
        list.sort_unstable();
        list
    };
    match may_emit.len() <= MAX_OPTIONAL {
        true => Emissions::OneOf((0..1 << may_emit.len()).map(list).collect()),
        false => Emissions::SomeOf([&emits[..], may_emit].concat(), Vec::new()),
    }
}

/// Initialisation is no part of the steady state, so `INITO` is not among them.
pub(crate) fn is_spontaneous(code: &BlockCode, output: usize) -> bool {
    let is = |name| code.signature.event_output(name) == Some(output);
    if let Some(contract) = &code.contract {
        let mut answers =
            contract.reactions.iter().flat_map(|own| own.emits.iter().chain(&own.may_emit));
        return contract.spontaneous.contains(&output)
            || contract.is_deferred && !is("INITO") && answers.any(|own| *own == output);
    }
    kind(code).is_some_and(|kind| kind != Kind::Restart)
        && !is("INITO")
        && (!is("CNF") || confirms_later(code))
}

/// The channel of a publisher or subscriber with this `ID`.
pub(crate) fn channel(code: &BlockCode, id: &str) -> Channel {
    let id: String = id.split_whitespace().collect();
    let within = |start: &str| id.strip_prefix(start)?.strip_suffix(']');
    let is_local_type = ["PUBL_", "SUBL_"].iter().any(|own| code.type_name.starts_with(own));
    Channel {
        is_local: is_local_type || within("loc[").is_some(),
        id: within("loc[").or_else(|| within("fbdk[].ip[")).unwrap_or(&id).to_owned(),
    }
}

/// At least as many bytes as a publisher's data take in the standard's encoding.
pub(crate) fn message_size(code: &BlockCode) -> u64 {
    let size = |data_type: &DataType| match data_type {
        DataType::Elementary(Elementary::Bool) => 1,
        DataType::Array(_) | DataType::Struct(_) => 4 + 2 * data_type.size(),
        _ => 1 + data_type.size(),
    };
    let sent = code.variables.iter().filter(|slot| slot.name.starts_with("SD_"));
    sent.map(|slot| size(&slot.data_type) as u64).sum::<u64>().max(1)
}
