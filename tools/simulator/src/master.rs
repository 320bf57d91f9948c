//! Chooses the delay that each component suffers, anew for each period.

use bumpless_model::Nanos;
use bumpless_model::simulation::Component;
use serde::{Deserialize, Serialize};

use crate::flow::{Finding, Problem};
use crate::random::Random;
use crate::windows::Window;

#[derive(Clone, Debug)]
pub enum Strategy {
    /// Walks each window from its longest delay down. A component that has blocked is left alone
    /// from then on, since it would starve those behind it.
    Guided,
    /// Any delay that the deadline allows.
    Random,
    /// What an earlier run did.
    Given(Vec<Injection>),
}

/// From this time on, a component's answers are this late.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Injection {
    pub time_ns: Nanos,
    pub component: String,
    pub error_ns: Nanos,
}

pub struct Master {
    pub strategy: Strategy,
    /// By component.
    pub windows: Vec<Window>,
    pub period: Nanos,
    pub duration: Nanos,
    /// If only one level is to get delays.
    pub level: Option<u32>,
}

impl Master {
    /// When it next has something to say, after `now`.
    pub(crate) fn next_turn(&self, now: Nanos) -> Option<Nanos> {
        match &self.strategy {
            Strategy::Given(all) => {
                all.iter().map(|own| own.time_ns).filter(|own| *own > now).min()
            }
            _ => now.checked_add(self.period).filter(|next| *next < self.duration),
        }
    }

    /// `None` leaves the delay as it is.
    pub(crate) fn choose(
        &self,
        (index, component): (usize, &Component),
        has_blocked: bool,
        now: Nanos,
        random: &mut Random,
    ) -> Option<Nanos> {
        if let Strategy::Given(all) = &self.strategy {
            let is_meant =
                |own: &&Injection| own.time_ns == now && component.name.is(&own.component);
            return all.iter().find(is_meant).map(|own| own.error_ns.max(0));
        }
        let Window { from, to, .. } = self.windows[index];
        let walked = i128::from(to - from) * i128::from(now) / i128::from(self.duration.max(1));
        Some(match self.strategy {
            _ if self.level.is_some_and(|own| own != component.level) => 0,
            Strategy::Guided if has_blocked => 0,
            Strategy::Guided => to - walked as Nanos,
            _ => random.below(to.unsigned_abs() + 1) as Nanos,
        })
    }
}

/// The area under the count of blocking components that a run has found, as a share of the area
/// of a detector that knows all `known` of them from the start.
pub fn performance(findings: &[Finding], known: usize, duration: Nanos) -> f64 {
    let blockings = findings.iter().filter(|own| own.problem == Problem::Blocking);
    let area: f64 = blockings.map(|own| (duration - own.time_ns) as f64).sum();
    (area / (known.max(1) as f64 * duration.max(1) as f64)).abs()
}
