//! How many events can wait at once, by the connections alone.
//!
//! A source has one occurrence pending at most. A queue in arrival order passes that on: the next
//! occurrence never catches up with this one on any path. So the paths to an entry bound the events
//! that wait for it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::network::{Entry, Id, Network};
use super::summary::covering;

/// Depths times entries.
const MAX_WIDTHS: usize = 4 << 20;

pub struct Bounds {
    /// For each entry that an event can reach: the paths from sources to it. `None` if there is no
    /// telling, because of a loop.
    pub paths: FxHashMap<Entry, Option<u32>>,
    /// Those that no loop leads to, each before its successors.
    order: Vec<Entry>,
    /// Each with whether it can recur before the queue has run empty.
    sources: Vec<(Entry, bool)>,
}

/// The entries that one run may send events to, each as often as it may.
fn successors(network: &Network, entry: Entry) -> impl Iterator<Item = Entry> {
    let summary = network.entry(entry);
    let outlets = match &summary.emitted {
        Some(lists) => covering(lists.iter()),
        None => summary.emits.keys().map(|own| *own as u32).collect(),
    };
    outlets.into_iter().flat_map(move |own| network[entry.0].targets[own as usize].iter().copied())
}

impl Bounds {
    /// `triggered` are the entries that get events from no block, with whether those recur.
    pub fn of(network: &Network, triggered: impl Iterator<Item = (Entry, bool)>) -> Self {
        let unasked = network.ids().flat_map(|block| network.entries(block));
        let unasked = unasked
            .filter(|(entry, own)| network.unasked(*entry).is_some() && !own.emits.is_empty());
        let unasked = unasked.map(|(entry, _)| (entry, network[entry.0].summary.conduct.is_some()));
        let sources: Vec<_> = unasked.chain(triggered).collect();
        let mut waiting: FxHashMap<Entry, u32> = sources.iter().map(|(own, _)| (*own, 0)).collect();
        let mut open: Vec<_> = waiting.keys().copied().collect();
        while let Some(entry) = open.pop() {
            for next in successors(network, entry) {
                open.extend((!waiting.contains_key(&next)).then_some(next));
                *waiting.entry(next).or_default() += 1;
            }
        }
        let mut paths: FxHashMap<_, _> = waiting.keys().map(|own| (*own, Some(0u32))).collect();
        let add = |paths: &mut FxHashMap<Entry, Option<u32>>, entry, more: Option<u32>| {
            paths.insert(
                entry,
                paths[&entry].zip(more).and_then(|(own, more)| own.checked_add(more)),
            );
        };
        sources.iter().for_each(|(own, _)| add(&mut paths, *own, Some(1)));
        let mut order: Vec<_> =
            waiting.iter().filter(|(_, own)| **own == 0).map(|(own, _)| *own).collect();
        let mut done = 0;
        while let Some(&entry) = order.get(done) {
            let each = paths[&entry].filter(|_| network.entry(entry).emitted.is_some());
            for next in successors(network, entry) {
                add(&mut paths, next, each);
                waiting.entry(next).and_modify(|own| *own -= 1);
                order.extend((waiting[&next] == 0).then_some(next));
            }
            done += 1;
        }
        paths.extend(waiting.iter().filter(|(_, own)| **own > 0).map(|(own, _)| (*own, None)));
        Self { paths, order, sources }
    }

    /// The blocks with a source other than a free event: timers, services, starts and triggers.
    pub fn self_starting(&self, network: &Network) -> FxHashSet<Id> {
        let is_free =
            |(entry, recurs): &(Entry, bool)| *recurs && network.unasked(*entry).is_none();
        self.sources.iter().filter(|own| !is_free(own)).map(|(entry, _)| entry.0).collect()
    }

    /// How many events of one outlet can wait at once for one of its destinations.
    pub fn of_outlet(&self, network: &Network, (block, outlet): (Id, usize)) -> Option<u32> {
        let senders = network.entries(block).filter(|(_, own)| own.emits.contains_key(&outlet));
        senders.filter_map(|(entry, own)| Some((self.paths.get(&entry)?, own))).try_fold(
            0u32,
            |sum, (paths, own)| {
                let all = covering(own.emitted.as_ref()?.iter());
                let times = all.iter().filter(|own| **own as usize == outlet).count() as u32;
                sum.checked_add(paths.as_ref()?.checked_mul(times)?)
            },
        )
    }

    /// The entries that an event can reach, and that lie on a loop or between two.
    pub fn looping(&self, network: &Network) -> Vec<Entry> {
        let ordered: FxHashSet<_> = self.order.iter().collect();
        let mut left: FxHashSet<_> =
            self.paths.keys().filter(|own| !ordered.contains(own)).copied().collect();
        let mut open: Vec<_> = left.iter().copied().collect();
        while let Some(entry) = open.pop() {
            if !successors(network, entry).any(|own| left.contains(&own)) && left.remove(&entry) {
                let senders = network[entry.0].senders.get(entry.1 as usize).into_iter().flatten();
                open.extend(
                    senders.flat_map(|(block, _)| network.entries(*block)).map(|(own, _)| own),
                );
            }
        }
        let mut all: Vec<_> = left.into_iter().collect();
        all.sort_unstable();
        all
    }

    /// The most events that can wait for these blocks, which are connected to no others.
    /// `is_tight` takes more time: it counts only one of a block's alternatives.
    pub fn longest_queue(&self, network: &Network, blocks: &[Id], is_tight: bool) -> Option<u64> {
        let entries = blocks.iter().flat_map(|block| network.entries(*block)).map(|(own, _)| own);
        let reached: FxHashSet<_> = entries.filter(|own| self.paths.contains_key(own)).collect();
        let mut queued = reached.iter().filter(|own| network.unasked(**own).is_none());
        let sum = queued.try_fold(0, |sum, own| Some(sum + u64::from(self.paths[own]?)))?;
        let tight = is_tight.then(|| self.by_widths(network, &reached)).flatten();
        Some(tight.map_or(sum, |own| own.min(sum)))
    }

    /// One occurrence of a source has events at two neighbouring depths at most, and no two have
    /// events at the same depth.
    fn by_widths(&self, network: &Network, reached: &FxHashSet<Entry>) -> Option<u64> {
        let (mut widths, mut room) = (FxHashMap::<Entry, Vec<u64>>::default(), MAX_WIDTHS);
        for entry in self.order.iter().rev().filter(|own| reached.contains(own)) {
            let mut own = vec![u64::from(network.unasked(*entry).is_none())];
            for outlets in network.entry(*entry).emitted.iter().flatten() {
                let mut sum = Vec::new();
                for next in
                    outlets.iter().flat_map(|outlet| &network[entry.0].targets[*outlet as usize])
                {
                    let more = widths.get(next)?;
                    sum.resize(sum.len().max(more.len()), 0);
                    sum.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
                }
                own.resize(own.len().max(sum.len() + 1), 0);
                own[1..].iter_mut().zip(sum).for_each(|(own, sum)| *own = sum.max(*own));
            }
            room = room.checked_sub(own.len())?;
            widths.insert(*entry, own);
        }
        let of_source = |(entry, recurs): &(Entry, bool)| {
            let own = widths.get(entry)?;
            let pairs = own.windows(2).map(|pair| pair[0] + pair[1]).max().unwrap_or(own[0]);
            Some(if *recurs { own.iter().sum() } else { pairs })
        };
        Some(self.sources.iter().filter_map(of_source).sum())
    }
}
