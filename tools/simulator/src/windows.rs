//! Each component's deadline, and the delays that bring it close to blocking or to missing that.

use bumpless_actions::latest_start;
use bumpless_model::simulation::Component;
use bumpless_model::{Diagnostic, Nanos};
use serde::Serialize;

const BAD_FLOW: &str = "E1501";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Window {
    /// Counted from a piece's entry into its first component.
    #[serde(rename = "deadline_ns")]
    pub deadline: Nanos,
    /// From here on, the algorithm could take in a full buffer before the process answers.
    #[serde(rename = "from_ns")]
    pub from: Nanos,
    /// Beyond this, the deadline is missed even by a piece that has not waited anywhere.
    #[serde(rename = "to_ns")]
    pub to: Nanos,
}

/// Each component comes after those that feed it.
pub(crate) fn flow_order(components: &[Component]) -> Result<Vec<usize>, Diagnostic> {
    let mut feeders = vec![0; components.len()];
    components.iter().flat_map(|own| own.next.concat()).for_each(|next| feeders[next] += 1);
    let mut order: Vec<_> = (0..components.len()).filter(|own| feeders[*own] == 0).collect();
    let mut done = 0;
    while let Some(&index) = order.get(done) {
        for next in components[index].next.concat() {
            feeders[next] -= 1;
            order.extend((feeders[next] == 0).then_some(next));
        }
        done += 1;
    }
    match feeders.iter().position(|count| *count > 0).map(|at| &components[at].name) {
        None => Ok(order),
        Some(name) => {
            let message = format!("{name} lies on a loop of components, or behind one");
            Err(Diagnostic::error(BAD_FLOW, &name.span, message)
                .help("let each `next` lead onward"))
        }
    }
}

/// By component.
pub fn windows(components: &[Component]) -> Result<Vec<Window>, Diagnostic> {
    let mut deadlines = vec![0; components.len()];
    for index in flow_order(components)?.into_iter().rev() {
        let Component { name, bound, next, .. } = &components[index];
        let start = |list: &Vec<usize>| {
            latest_start(
                list.iter().map(|own| (deadlines[*own], components[*own].work())).collect(),
            )
        };
        deadlines[index] = next.iter().filter_map(start).chain(*bound).min().ok_or_else(|| {
            Diagnostic::error(BAD_FLOW, &name.span, format!("{name} has no deadline"))
                .help("give it a `bound`, or a `next` that leads to one")
        })?;
    }
    let window = |(own, deadline): (&Component, Nanos)| {
        let to = (deadline - own.work()).max(0);
        let filling = own.algorithm.saturating_mul(own.buffer.into());
        Window { deadline, from: (filling - own.interface - own.process).clamp(0, to), to }
    };
    Ok(components.iter().zip(deadlines).map(window).collect())
}
