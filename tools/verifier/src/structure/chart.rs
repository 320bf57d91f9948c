//! Charts that never come to rest.

use bumpless_actions::chart::{Chart, Constants, until_stable};
use bumpless_compiler::BlockCode;
use bumpless_compiler::code::Flow;
use bumpless_model::{Diagnostic, Span};

use super::describe_loop;
use crate::codes::ENDLESS_CHART_LOOP;

/// The error for a chart that, once in certain states, never comes to rest.
pub fn endless_loop(code: &BlockCode) -> Option<Diagnostic> {
    let chart = Chart::of(code, &Constants::new())?;
    let mut trapped: Vec<bool> = chart
        .onward
        .iter()
        .zip(&chart.reachable)
        .map(|(own, seen)| *seen && !own.may_stay)
        .collect();
    until_stable(&mut trapped, |state, trapped| {
        trapped[state] && chart.onward[state].targets.iter().all(|next| trapped[*next])
    });
    let next = |state: &usize| chart.onward[*state].targets.first().copied();
    // After as many steps as there are states, the walk is on the loop itself.
    let first =
        std::iter::successors(trapped.iter().position(|own| *own), next).nth(trapped.len())?;
    let rest = std::iter::successors(next(&first), next).take_while(|state| *state != first);
    let names: Vec<_> =
        std::iter::once(first).chain(rest).map(|state| chart.states[state].name.clone()).collect();
    let message = format!(
        "the chart of {} never comes to rest in the states {}",
        code.type_name,
        describe_loop(&names)
    );
    let mut error = Diagnostic::error(ENDLESS_CHART_LOOP, &Span::default(), message);
    if let Flow::Chart { transitions, .. } = &code.flow {
        let leaving =
            transitions.iter().find(|own| own.from == first && Some(own.to) == next(&first));
        error.location = leaving.and_then(|own| own.location.clone()).map(Box::new);
    }
    Some(error.help(
        "make one of these transitions wait for an event, or give it a guard that ends the loop",
    ))
}
