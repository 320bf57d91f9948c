//! What the verdicts rest on, in words.

use std::collections::BTreeSet;

use bumpless_model::project::FaultPolicy;

use crate::influence::conduct::is_timer;
use crate::language::formula::Claim;
use crate::language::inputs::Freedom;
use crate::subject::Subject;
use crate::task::Task;

fn listed(names: impl IntoIterator<Item = String>) -> Option<String> {
    const SHOWN: usize = 6;
    let names: Vec<_> = names.into_iter().collect::<BTreeSet<_>>().into_iter().collect();
    let more = if names.len() > SHOWN {
        format!(" and {} more", names.len() - SHOWN)
    } else {
        String::new()
    };
    (!names.is_empty()).then(|| names[..names.len().min(SHOWN)].join(", ") + &more)
}

pub fn assumptions(task: &Task, subject: &Subject) -> Vec<String> {
    let (claims, system) = (&subject.claims, &subject.system);
    let inputs = |is_meant: fn(&Freedom) -> bool| {
        let own = claims.inputs.iter().filter(|own| is_meant(&own.freedom));
        listed(
            own.map(|own| format!("{}.{}.{}", own.pin.container, own.pin.block, own.pin.variable)),
        )
    };
    let services = |is_meant: fn(&crate::influence::network::Node) -> bool| {
        let hosted = subject
            .network
            .nodes
            .iter()
            .filter(|own| own.summary.conduct.as_ref().is_some_and(|own| !own.is_pure));
        listed(hosted.filter(|own| is_meant(own)).map(|own| own.path.clone()))
    };
    let when = if claims.between_chains { "between chains" } else { "at any time" };
    let has_chances = claims.properties.iter().any(|own| matches!(own.claim, Claim::Chance(_)));
    let has_restart =
        system.containers.iter().any(|own| own.settings.on_fault == FaultPolicy::Restart);
    let overtakes = |(block, entry): &(u32, u32)| {
        subject.network[*block].code.signature.event_inputs[*entry as usize].reconfiguration
    };
    let timers = subject.network.nodes.iter().filter(|own| is_timer(&own.code)).count();
    let all = [
        inputs(|own| matches!(own, Freedom::Fired { .. } | Freedom::Set(_)))
            .map(|own| format!("The environment fires or sets {own} {when}, with one occurrence of each pending at most.")),
        inputs(|own| matches!(own, Freedom::Drawn(_) | Freedom::Tossed(_) | Freedom::Lossy(_)))
            .map(|own| format!("Whenever their block runs, {own} can be anything that is declared for them.")),
        Some("Nothing else is written, forced, triggered, started or stopped from outside.".into()),
        system.agent.as_ref().map(|_| "Nobody holds the agent to a mode.".into()),
        task.is_coordinated().then(|| "Between any two chains, the devices may agree on any mode that a matrix gives this one.".into()),
        subject.event_inputs.keys().any(overtakes).then(|| "A free reconfiguration event does not recur before the queue has run empty.".into()),
(timers > 1).then(|| "Timers that are due together expire in any order.".into()),
Some("Blocks take no time: every chain ends before the next timer is due, and misses no deadline.".into()),
        services(|own| own.code.contract.is_none())
            .map(|own| format!("The services {own} do not fault. They may succeed or fail, and deliver any value at any time.")),
        services(|own| own.code.contract.is_some()).map(|own| format!("The plugin blocks {own} do not fault, and emit what they declare, with any values.")),
        listed(system.plant.iter().cloned()).map(|own| format!("The plant behaves like {own}.")),
        inputs(|own| matches!(own, Freedom::Fired { is_fair: true, .. })).map(|own| format!("{own} occur again and again.")),
        listed(claims.fair.iter().map(|own| format!("`{}`", own.text))).map(|own| format!("Again and again, each of these holds: {own}.")),
        has_restart.then(|| "A container that restarts after a fault never gives up.".into()),
        has_chances.then(|| "Probabilities are those after a cold start. Of timers that are due together, the longer one expires first.".into()),
        (task.stages.len() > 1).then(|| "The commit happens between chains, in all its containers at once.".into()),
    ];
    all.into_iter().flatten().collect()
}
