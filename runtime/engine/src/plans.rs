//! The deadlines that were worked back from a project's bounds, by edge.

use bumpless_linker::{Due, LinkedOutlet};

use crate::urgent::Chain;

/// Both lists are sorted, and empty in a container without bounds.
#[derive(Default)]
pub(crate) struct Plans {
    /// The edges that leave a source with bounds, each with the source's number.
    starts: Vec<(u32, u32)>,
    dues: Vec<(u32, Due)>,
}

impl Plans {
    /// Outlets come in the order of their edges.
    pub fn add(&mut self, first_edge: u32, outlet: &LinkedOutlet) {
        let Some(plan) = &outlet.plan else { return };
        let edges = (first_edge..).take(outlet.destinations.len());
        self.starts.extend(edges.filter_map(|edge| Some((edge, plan.source?))));
        self.dues.extend(plan.dues.iter().map(|due| (first_edge + due.position, *due)));
    }

    /// The chain of an event on an edge, which starts its `own` or goes on with another.
    #[inline]
    pub fn apply(&self, edge: u32, own: Option<Chain>, inherited: Option<Chain>) -> Option<Chain> {
        let mut chain = own.or(inherited)?;
        if self.dues.is_empty() {
            return Some(chain);
        }
        if own.is_some() {
            let found = self.starts.binary_search_by_key(&edge, |(own, _)| *own);
            chain.source = found.ok().map(|at| self.starts[at].1);
        }
        self.due(edge, chain).or(Some(chain))
    }

    /// The chain with the deadlines that were worked back for an edge, if there are any.
    #[inline]
    pub fn due(&self, edge: u32, chain: Chain) -> Option<Chain> {
        let key = |(edge, due): &(u32, Due)| (*edge, Some(due.source));
        let at = self.dues.binary_search_by_key(&(edge, chain.source), key).ok()?;
        let Due { deadline, bound, .. } = self.dues[at].1;
        let [deadline, bound] = [deadline, bound].map(|time| chain.release.saturating_add(time));
        Some(Chain { deadline, bound, ..chain })
    }

    pub fn has_due(&self, edge: u32) -> bool {
        self.dues.binary_search_by_key(&edge, |(own, _)| *own).is_ok()
    }

    pub fn is_empty(&self) -> bool {
        self.dues.is_empty()
    }
}
