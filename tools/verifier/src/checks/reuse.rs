//! A swap needs no proof for a part that it leaves alone.

use bumpless_model::report::Verdict;
use bumpless_proof::{Fingerprint, Order};

use super::Session;
use super::goal::{Goal, Rung};
use super::judge::Reading;
use super::ladder::Decision;
use crate::route::Route;
use crate::subject::Subject;

fn is_within(path: &str, outer: &str) -> bool {
    path.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

/// Whether no commit along a route does anything to the block with this path.
fn is_untouched(route: &Route<'_>, path: &str) -> bool {
    route.passages.windows(2).all(|pair| {
        let arrival = pair[1].arrival;
        let identity = |own: &Subject| {
            let block = *own.network.named(path).first().filter(|_| arrival.renames.is_none())?;
            Some(own.blueprint(block).blocks[own.network[block].index as usize].identity)
        };
        let concerns = |(container, order): &(String, Order)| match order {
            Order::Operate(_, Some(block))
            | Order::Write { block, .. }
            | Order::Warm(block)
            | Order::TriggerInput(block, _) => is_within(path, &format!("{container}.{block}")),
            Order::Operate(_, None) | Order::TriggerOutput(..) => is_within(path, container),
        };
        let mut renames = arrival.renames.iter().flat_map(|own| &own.blocks);
        identity(pair[0].subject) == identity(pair[1].subject)
            && !arrival.orders.iter().any(concerns)
            && !renames.any(|(from, to)| is_within(path, from) || is_within(path, to))
    })
}

impl Session<'_> {
    /// `goal` is one from the start.
    pub fn fingerprint(&self, goal: &Goal, subject: &Subject, rung: &Rung) -> Fingerprint {
        self.fingerprints.of(goal, rung, &goal.outline(subject, rung, self.manner))
    }

    /// If the part that has proved a goal from the start is the same in all versions along a route,
    /// and no swap touches it, then it never leaves the states of that proof. `goals` are by leg.
    pub fn unaffected(
        &self,
        route: &Route<'_>,
        goals: &[&Goal],
        proof: &Decision,
    ) -> Option<Decision> {
        let (rung, newest) =
            (proof.rung.filter(|_| proof.verdict == Verdict::Holds)?, self.newest());
        let goal =
            route.passages.iter().zip(goals).find(|(own, _)| std::ptr::eq(own.subject, newest))?.1;
        let outline = goal.outline(newest, &rung, self.manner);
        let key = self.fingerprints.of(goal, &rung, &outline);
        let mut others =
            route.passages.iter().zip(goals).filter(|(own, _)| !std::ptr::eq(own.subject, newest));
        let is_unaffected = (rung.is_whole || !self.manner.has_troubles)
            && (route.running.is_none() || self.task.established.contains(&key))
            && outline
                .cone
                .blocks
                .iter()
                .all(|own| is_untouched(route, &newest.network[*own].path))
            && others.all(|(own, goal)| self.fingerprint(goal, own.subject, &rung) == key);
        let reading = Reading {
            holds: true,
            method: "the change leaves its blocks as they are".into(),
            ..Reading::default()
        };
        is_unaffected
            .then(|| Decision { is_reused: true, ..Decision::of(goal, rung, reading, None) })
    }
}
