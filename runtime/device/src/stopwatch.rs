//! Times each event of a container, by block type and event input.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use bumpless_compiler::BlockCode;
use bumpless_engine::Container;
use bumpless_model::timing::Execution;

use crate::runner::{Job, Runner};
use crate::{Device, os};

/// Kinds of event beyond this many in one container go unmeasured.
const SLOTS: usize = 1 << 14;

struct Slot {
    code: Arc<BlockCode>,
    entry: u32,
    seen: Execution,
}

/// A hash table of fixed size.
pub(crate) struct Stopwatch(Vec<Option<Slot>>);

impl Stopwatch {
    pub fn new() -> Self {
        Self(std::iter::repeat_with(|| None).take(SLOTS).collect())
    }

    /// Has `run` run the next event, and no other.
    pub fn time<T>(
        &mut self,
        container: &mut Container,
        run: impl FnOnce(&mut Container) -> T,
    ) -> T {
        let Some(at) = container.next_event() else { return run(container) };
        // The thread's own clock stands still while others have the processor.
        let began = os::time(libc::CLOCK_THREAD_CPUTIME_ID);
        let result = run(container);
        let time = os::time(libc::CLOCK_THREAD_CPUTIME_ID) - began;

        let (code, seen) =
            (container.program().code(at.block), Execution { best: time, worst: time });
        let first = (Arc::as_ptr(code).addr() >> 4) + at.entry as usize;
        let fits = |own: &Slot| Arc::ptr_eq(&own.code, code) && own.entry == at.entry;
        let mut places = (first..first + SLOTS).map(|place| place % SLOTS);
        if let Some(place) = places.find(|place| self.0[*place].as_ref().is_none_or(fits)) {
            let new = || Slot { code: code.clone(), entry: at.entry, seen };
            let slot = self.0[place].get_or_insert_with(new);
            slot.seen = slot.seen.spanning(seen);
        }
        result
    }
}

struct Collect(Option<Stopwatch>);

impl Job for Collect {
    fn attempt(&mut self, runner: &mut Runner, _: bool) -> bool {
        self.0 = runner.stopwatch.take();
        true
    }
}

impl Device {
    /// The containers that are made from now on time their events. The timing analysis, whose input
    /// that is, is left out meanwhile.
    pub fn begin_measuring(&self) {
        self.is_measuring.store(true, Ordering::Relaxed);
    }

    /// Ends the measuring, and returns the times by `TYPE.EVENT`.
    pub fn measurements(&self) -> BTreeMap<String, Execution> {
        let mut all = BTreeMap::<_, Execution>::new();
        for station in self.stations().iter() {
            let mut link = station.link.lock();
            link.send(Box::new(Collect(None)));
            let slots = link.receive::<Collect>().and_then(|job| job.0).map(|own| own.0);
            for Slot { code, entry, seen } in slots.into_iter().flatten().flatten() {
                let events = &code.signature;
                let mut events = events.event_inputs.iter().chain(&events.event_outputs);
                if let Some(event) = events.nth(entry as usize) {
                    let own =
                        all.entry(format!("{}.{}", code.type_name, event.name)).or_insert(seen);
                    *own = own.spanning(seen);
                }
            }
        }
        all
    }
}
