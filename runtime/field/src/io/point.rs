//! A point, as containers' threads see it. Nothing here allocates, locks or waits.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU8, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use bumpless_model::Elementary;

use super::claims::Claims;

static POINTS: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Quality {
    /// The driver has not yet tried.
    #[default]
    Unknown,
    Good,
    Bad,
}

/// An input's bits as blocks see them, and any point's quality.
pub type Reading = (u64, Quality);

pub struct Point {
    /// Unique, and not 0.
    pub id: u64,
    pub name: String,
    pub data_type: Elementary,
    pub is_output: bool,
    pub shown: Shown,
    /// When it was last exchanged, or else made, on the image's clock.
    pub updated: AtomicU64,
    /// The rest is for an output: what was written to it last, and by which container.
    pub value: AtomicU64,
    pub writer: AtomicUsize,
    pub claims: Claims,
    /// When its handover ends, on the image's clock; 0 for none.
    pub handover: AtomicU64,
    /// Which of the image's flags tells its station of a change.
    pub lane: AtomicUsize,
}

/// The two latest readings, each with the number of the publication that brought it.
///
/// One thread at a time writes, into the older slot. A writer that is suspended half-way thus leaves
/// the previous reading whole.
#[derive(Default)]
pub struct Shown {
    slots: [Slot; 2],
    /// How many writes have begun, and ended. Write `n` uses slot `n % 2`.
    begun: AtomicU64,
    ended: AtomicU64,
    quality: AtomicU8,
}

#[derive(Default)]
struct Slot {
    publication: AtomicU64,
    value: AtomicU64,
    quality: AtomicU8,
}

/// The points of one version, by name.
#[derive(Default)]
pub struct Table {
    /// In the order of their names in lower case.
    points: Vec<Arc<Point>>,
    /// Blocks hold the table that they were made with. Since that holds all later ones, a block may
    /// let go of any point without freeing it.
    next: OnceLock<Arc<Table>>,
}

fn quality(atomic: &AtomicU8) -> Quality {
    [Quality::Unknown, Quality::Good, Quality::Bad][usize::from(atomic.load(SeqCst))]
}

impl Point {
    pub fn new(name: &str, data_type: Elementary, is_output: bool, now: u64) -> Self {
        Self {
            id: POINTS.fetch_add(1, SeqCst) + 1,
            name: name.into(),
            data_type,
            is_output,
            shown: Shown::default(),
            updated: now.into(),
            value: 0.into(),
            writer: usize::MAX.into(),
            claims: Claims::default(),
            handover: 0.into(),
            lane: 0.into(),
        }
    }
}

impl Shown {
    pub fn write(&self, publication: u64, (value, quality): Reading) {
        let number = self.begun.fetch_add(1, SeqCst) + 1;
        let slot = &self.slots[number as usize % 2];
        slot.publication.store(publication, SeqCst);
        slot.value.store(value, SeqCst);
        slot.quality.store(quality as u8, SeqCst);
        self.quality.store(quality as u8, SeqCst);
        self.ended.store(number, SeqCst);
    }

    /// The reading as of a publication. `None` if two later ones have changed it.
    pub fn read(&self, publication: u64) -> Option<Reading> {
        let latest = self.ended.load(SeqCst);
        let is_later =
            |number: u64| self.slots[number as usize % 2].publication.load(SeqCst) > publication;
        let number = if is_later(latest) { latest.checked_sub(1)? } else { latest };
        let slot = &self.slots[number as usize % 2];
        let reading = (slot.value.load(SeqCst), quality(&slot.quality));
        (!is_later(number) && self.begun.load(SeqCst) < number + 2).then_some(reading)
    }

    pub fn quality(&self) -> Quality {
        quality(&self.quality)
    }
}

fn folded(name: &[u8]) -> impl Iterator<Item = u8> {
    name.iter().map(u8::to_ascii_lowercase)
}

impl Table {
    pub fn new(mut points: Vec<Arc<Point>>) -> Self {
        points.sort_by_cached_key(|point| point.name.to_ascii_lowercase());
        Self { points, next: OnceLock::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.points.is_empty()
    }

    pub fn is_like(&self, other: &Self) -> bool {
        self.points.iter().map(|own| own.id).eq(other.points.iter().map(|own| own.id))
    }

    pub fn continue_with(&self, next: &Arc<Self>) {
        self.next.get_or_init(|| next.clone());
    }

    pub fn latest(&self) -> &Self {
        std::iter::successors(Some(self), |own| own.next.get().map(Arc::as_ref))
            .last()
            .unwrap_or(self)
    }

    /// Ignores letter case.
    pub fn find(&self, name: &[u8]) -> Option<&Arc<Point>> {
        let order = |point: &Arc<Point>| folded(point.name.as_bytes()).cmp(folded(name));
        self.points.binary_search_by(order).ok().map(|at| &self.points[at])
    }
}

impl Drop for Table {
    /// Without recursion, however many versions there were.
    fn drop(&mut self) {
        let mut next = self.next.take();
        while let Some(mut table) = next.and_then(Arc::into_inner) {
            next = table.next.take();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_gets_the_reading_of_its_publication_or_none() {
        let shown = Shown::default();
        assert_eq!(shown.read(0), Some((0, Quality::Unknown)));
        shown.write(3, (30, Quality::Good));
        shown.write(5, (50, Quality::Good));
        let values = [2, 3, 4, 5, 6].map(|publication| shown.read(publication).map(|own| own.0));
        assert_eq!(values, [None, Some(30), Some(30), Some(50), Some(50)]);
    }

    #[test]
    fn a_writer_that_is_suspended_half_way_leaves_the_previous_reading() {
        let shown = Shown::default();
        shown.write(1, (10, Quality::Good));
        shown.begun.fetch_add(1, SeqCst);
        shown.slots[0].value.store(20, SeqCst);
        assert_eq!(shown.read(1), Some((10, Quality::Good)));
    }
}
