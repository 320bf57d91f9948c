//! Lists what a change does, for people to read.

use bumpless_engine::Changes;
use bumpless_model::literal::TimeLiteral;
use bumpless_model::mapping::Mapping;
use bumpless_model::project::Timing;
use bumpless_model::report::Plan;

use crate::application::{Application, Member};

/// Looks for the blocks of one version of a resource in another.
struct Comparison<'a> {
    resource: &'a str,
    other: Option<&'a Application>,
    /// `Some` if blocks go by their names alone: those here, and what they are called there.
    renames: Option<Vec<(&'a str, &'a str)>>,
}

impl<'a> Comparison<'a> {
    /// The name of a block, or of one of its pins, in the other version.
    fn translated(&self, path: &str) -> Option<String> {
        let rest = |own: &str| {
            path.strip_prefix(own).filter(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        self.renames
            .iter()
            .flatten()
            .find_map(|(own, other)| Some(format!("{other}{}", rest(own)?)))
    }

    fn counterpart(&self, name: &str, member: &Member) -> Option<&'a Member> {
        let blocks = &self.other?.blocks;
        let found = blocks.get(name).or_else(|| blocks.get(&self.translated(name)?));
        found.filter(|own| self.renames.is_some() || own.identity == member.identity)
    }

    fn list_missing(
        &self,
        one: Option<&Application>,
        blocks: &mut Vec<String>,
        connections: &mut Vec<String>,
    ) {
        let (Some(one), resource) = (one, self.resource) else { return };
        blocks.extend(self.other.is_none().then(|| resource.to_owned()));
        let own_blocks =
            one.blocks.iter().filter(|(name, member)| self.counterpart(name, member).is_none());
        blocks
            .extend(own_blocks.map(|(name, member)| {
                format!("{resource}.{name} : {}", member.instance.type_name)
            }));
        let is_shared = |ends: &[String; 2]| {
            let renamed = || ends.clone().map(|end| self.translated(&end).unwrap_or(end));
            self.other
                .is_some_and(|other| other.has_connection(ends) || other.has_connection(&renamed()))
        };
        let own_connections = one.connections().filter(|ends| !is_shared(ends));
        connections.extend(own_connections.map(|[source, destination]| {
            format!("{resource}.{source} -> {resource}.{destination}")
        }));
    }
}

/// Adds the difference between two versions of a resource. `None` is one that does not exist.
pub(crate) fn add_difference(
    plan: &mut Plan,
    resource: &str,
    (old, new): (Option<&Application>, Option<&Application>),
    mapping: Option<&Mapping>,
) {
    let prefix = format!("{resource}.");
    let renames: Option<Vec<_>> = mapping.map(|mapping| {
        mapping
            .blocks
            .iter()
            .filter_map(|(from, to)| {
                from.text.strip_prefix(&prefix).zip(to.text.strip_prefix(&prefix))
            })
            .collect()
    });
    let back = renames.as_ref().map(|own| own.iter().map(|(from, to)| (*to, *from)).collect());
    let with_old = Comparison { resource, other: old, renames: back };
    with_old.list_missing(new, &mut plan.added, &mut plan.connected);
    Comparison { resource, other: new, renames }.list_missing(
        old,
        &mut plan.removed,
        &mut plan.disconnected,
    );
    for (name, member) in new.into_iter().flat_map(|new| &new.blocks) {
        let earlier =
            with_old.counterpart(name, member).map_or(&[][..], |own| &own.instance.parameters);
        let parameters = &member.instance.parameters;
        for parameter in parameters.iter().filter(|parameter| !earlier.contains(parameter)) {
            plan.written
                .push(format!("{resource}.{name}.{} := {}", parameter.pin, parameter.value.text));
        }
        let dropped =
            earlier.iter().filter(|own| !parameters.iter().any(|kept| kept.pin.is(&own.pin.text)));
        plan.reset.extend(dropped.map(|parameter| format!("{resource}.{name}.{}", parameter.pin)));
    }
    if let Some((old, new)) = old
        .zip(new)
        .filter(|(old, new)| (&old.settings, &old.deadlines) != (&new.settings, &new.deadlines))
    {
        let timing = |Timing { period, budget, deadline }| {
            format!(
                "period {}, budget {}, deadline {}",
                TimeLiteral(period),
                budget.map_or("as analysed".into(), |own| TimeLiteral(own).to_string()),
                TimeLiteral(deadline)
            )
        };
        let is_retimed = old.settings.timing != new.settings.timing;
        let what = if is_retimed {
            new.settings.timing.map_or("no timing".into(), timing)
        } else {
            "its settings".into()
        };
        plan.changed.push(format!("{resource}: {what}"));
    }
}

pub(crate) fn add_state(plan: &mut Plan, resource: &str, changes: &Changes) {
    plan.untouched += changes.untouched;
    let lists = [
        (&mut plan.changed, &changes.changed),
        (&mut plan.carried, &changes.carried),
        (&mut plan.converted, &changes.converted),
        (&mut plan.reset, &changes.reset),
        (&mut plan.dropped, &changes.dropped),
    ];
    for (list, paths) in lists {
        list.extend(paths.iter().map(|path| format!("{resource}.{path}")));
    }
}
