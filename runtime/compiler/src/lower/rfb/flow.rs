//! An RFB as one chart, for the verifier. It allows every run of the block, and more: any event
//! may find any slave in any state.

use super::Rfb;
use crate::code::{Flow, FlowState, FlowTransition};
use crate::lower::build::TRUE;

/// Where the block rests between events.
const MASTER: usize = 0;
/// A slave has ended, and the next may get the event that was kept for it.
const SWITCH: usize = 1;

impl Rfb<'_> {
    pub(in crate::lower) fn flow(&self) -> Flow {
        let plain = |name: &str| FlowState { name: name.into(), emits: Vec::new() };
        let link =
            |from, to, guard| FlowTransition { from, to, event: None, guard, location: None };
        let (mut states, mut transitions) = (vec![plain("!Master"), plain("!Switch")], Vec::new());
        // An event that the active slave ignores can still bring a switch about.
        transitions.extend(
            (0..self.inputs.len())
                .map(|event| FlowTransition { event: Some(event), ..link(MASTER, SWITCH, None) }),
        );
        for slave in &self.slaves {
            let Flow::Chart { states: own, transitions: ways } = slave.chart.flow() else {
                continue;
            };
            let (idle, prefix) = (states.len(), slave.written.prefix());
            states.extend(
                own.into_iter()
                    .map(|state| FlowState { name: format!("{prefix}{}", state.name), ..state }),
            );
            let ends = std::iter::once(idle).chain(idle + slave.first_error_state()..states.len());
            transitions.extend(ends.map(|end| link(end, SWITCH, None)));
            for way in ways {
                let way = FlowTransition { from: idle + way.from, to: idle + way.to, ..way };
                let events = way.event.map_or(0..self.inputs.len(), |event| event..event + 1);
                let maybe =
                    |from, event| FlowTransition { from, event, guard: None, ..way.clone() };
                transitions.extend(events.map(|event| maybe(MASTER, Some(event))));
                transitions.extend((way.from == idle).then(|| maybe(SWITCH, None)));
                transitions.extend(way.event.is_none().then_some(way));
            }
        }
        transitions.extend((SWITCH..states.len()).map(|state| link(state, MASTER, Some(TRUE))));
        Flow::Chart { states, transitions }
    }
}
