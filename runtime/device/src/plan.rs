//! Lists what a change does, for people to read.

use bumpless_engine::Changes;
use bumpless_model::report::Plan;

use crate::application::{Application, Member};

/// Adds the difference between two versions of a resource. `None` is one that does not exist.
pub(crate) fn add_difference(
    plan: &mut Plan,
    resource: &str,
    old: Option<&Application>,
    new: Option<&Application>,
) {
    only_in(resource, (new, old), &mut plan.added, &mut plan.connected);
    only_in(resource, (old, new), &mut plan.removed, &mut plan.disconnected);
    for (name, member) in new.into_iter().flat_map(|new| &new.blocks) {
        let earlier =
            counterpart(old, name, member).map_or(&[][..], |own| &own.instance.parameters);
        let parameters = &member.instance.parameters;
        for parameter in parameters.iter().filter(|parameter| !earlier.contains(parameter)) {
            plan.written
                .push(format!("{resource}.{name}.{} := {}", parameter.pin, parameter.value.text));
        }
        let dropped =
            earlier.iter().filter(|own| !parameters.iter().any(|kept| kept.pin.is(&own.pin.text)));
        plan.reset.extend(dropped.map(|parameter| format!("{resource}.{name}.{}", parameter.pin)));
    }
}

pub(crate) fn add_state(plan: &mut Plan, resource: &str, changes: &Changes) {
    plan.untouched += changes.untouched;
    let lists = [
        (&mut plan.carried, &changes.carried),
        (&mut plan.converted, &changes.converted),
        (&mut plan.reset, &changes.reset),
    ];
    for (list, paths) in lists {
        list.extend(paths.iter().map(|path| format!("{resource}.{path}")));
    }
}

pub(crate) fn counterpart<'a>(
    other: Option<&'a Application>,
    name: &str,
    member: &Member,
) -> Option<&'a Member> {
    other?.blocks.get(name).filter(|own| own.identity == member.identity)
}

fn only_in(
    resource: &str,
    (one, other): (Option<&Application>, Option<&Application>),
    blocks: &mut Vec<String>,
    connections: &mut Vec<String>,
) {
    let Some(one) = one else { return };
    if other.is_none() {
        blocks.push(resource.to_owned());
    }
    let own_blocks =
        one.blocks.iter().filter(|(name, member)| counterpart(other, name, member).is_none());
    blocks.extend(
        own_blocks
            .map(|(name, member)| format!("{resource}.{name} : {}", member.instance.type_name)),
    );
    let own_connections =
        one.connections().filter(|ends| !other.is_some_and(|other| other.has_connection(ends)));
    connections.extend(
        own_connections.map(|[source, destination]| {
            format!("{resource}.{source} -> {resource}.{destination}")
        }),
    );
}
