//! `IX`, `IW`, `I_REAL` and their kin, `IE`, and the groups `I_GROUP_n`.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use bumpless_engine::carry;
use bumpless_engine::service::{Block, Service, ServiceSpec};
use bumpless_model::command::RunState;
use bumpless_model::{Diagnostic, ValueRef};

use super::binding::Binding;
use super::image::Image;
use super::point::{Point, Quality, Reading, Table};
use crate::pins::{self, Status};

pub struct Input {
    binding: Binding,
    ind: usize,
    age: Option<usize>,
    /// Empty while the block is not bound.
    points: Vec<Arc<Point>>,
    /// By point: the latest snapshot, the one being taken, and what the application was last told
    /// without asking.
    readings: Vec<Reading>,
    draft: Vec<Reading>,
    indicated: Vec<Reading>,
}

/// The bits of a point's value in its pin.
fn widened(point: &Point, value: u64, pin: &bumpless_model::DataType) -> u64 {
    if pin.elementary() == Some(point.data_type) {
        return value;
    }
    let (bytes, mut wide) = (value.to_le_bytes(), [0; 8]);
    let own =
        ValueRef { data_type: &point.data_type.into(), bytes: &bytes[..point.data_type.size()] };
    carry(own, pin, &mut wide[..pin.size()]);
    u64::from_le_bytes(wide)
}

impl Input {
    pub fn new(
        image: &Arc<Image>,
        table: &Arc<Table>,
        spec: &ServiceSpec<'_>,
    ) -> Result<Self, Diagnostic> {
        let binding = Binding::new(image, table, spec, false)?;
        let readings = vec![Reading::default(); binding.wish.data.len()];
        Ok(Self {
            ind: pins::event_output(spec, "IND")?,
            age: spec.code.variable("AGE"),
            points: Vec::with_capacity(readings.len()),
            draft: readings.clone(),
            indicated: readings.clone(),
            readings,
            binding,
        })
    }

    /// Without a data pin the block indicates rising edges.
    fn has_data(&self) -> bool {
        self.binding.wish.data[0].0.is_some()
    }

    /// An IND follows if the points differ from what the block shows. The application thus hears the
    /// same whether the first poll comes before or after the INIT.
    fn bind(&mut self, is_bound: bool, block: &dyn Block) {
        let count = self.readings.len();
        self.points.clear();
        self.points.extend((0..count).filter(|_| is_bound).map_while(|at| self.binding.point(at)));
        if self.points.len() < count {
            self.points.clear();
        }
        let Binding { image, watcher, .. } = &self.binding;
        (0..count).for_each(|at| image.aim(watcher, at, self.points.get(at).map(Arc::as_ref)));
        if !self.read() {
            return;
        }
        let is_bad = self.binding.pins.shows(block, Status::BadQuality);
        let quality = if is_bad { Quality::Bad } else { Quality::Good };
        for (at, (pin, _)) in self.binding.wish.data.iter().enumerate() {
            self.indicated[at] =
                pin.map_or(self.readings[at], |pin| (block.value(pin).bits(), quality));
        }
        if self.readings != self.indicated {
            self.binding.watcher.waker.wake();
        }
    }

    fn follow_swaps(&mut self, block: &dyn Block) {
        if !self.points.is_empty() && self.binding.is_outdated(block) {
            let id = |at| self.binding.point(at).map(|own| own.id);
            if self.points.iter().enumerate().any(|(at, own)| id(at) != Some(own.id)) {
                self.bind(true, block);
            }
        }
    }

    /// Takes a snapshot, or keeps the last if it cannot. Returns whether the block is bound.
    fn read(&mut self) -> bool {
        let Self { binding, points, draft, .. } = self;
        let is_whole = binding.image.snapshot(|publication| {
            points.iter().zip(&mut *draft).zip(&binding.wish.data).all(
                |((point, own), (_, pin))| {
                    let reading = point.shown.read(publication);
                    reading
                        .map(|(value, quality)| *own = (widened(point, value, pin), quality))
                        .is_some()
                },
            )
        });
        if is_whole {
            self.readings.copy_from_slice(&self.draft);
        } else {
            self.binding.watcher.waker.wake();
        }
        !self.points.is_empty()
    }

    fn show(&self, block: &mut dyn Block, output: usize) {
        for ((pin, _), (value, _)) in self.binding.wish.data.iter().zip(&self.readings) {
            pin.iter().for_each(|pin| block.set_bits(*pin, *value));
        }
        if let Some(age) = self.age {
            let oldest = self.points.iter().map(|point| point.updated.load(SeqCst)).min();
            block.set_bits(age, self.binding.image.now().saturating_sub(oldest.unwrap_or(0)));
        }
        let is_good = self.readings.iter().all(|(_, quality)| *quality == Quality::Good);
        self.binding.pins.answer(
            block,
            output,
            if is_good { Status::Ok } else { Status::BadQuality },
        );
    }
}

impl Service for Input {
    fn on_event(&mut self, input: usize, block: &mut dyn Block) {
        if input == self.binding.pins.init {
            let is_bound = self.binding.initialise(block);
            return self.bind(is_bound, block);
        }
        self.follow_swaps(block);
        if !block.flag(self.binding.pins.qi) || !self.read() {
            return self.binding.decline(block);
        }
        self.show(block, self.binding.cnf);
        for (indicated, reading) in self.indicated.iter_mut().zip(&self.readings) {
            if reading.1 == Quality::Unknown {
                // The application now takes the input for bad, so it must hear when it is not.
                indicated.1 = Quality::Unknown;
            }
        }
    }

    fn on_wake(&mut self, block: &mut dyn Block) -> bool {
        self.follow_swaps(block);
        if !self.read() || self.readings.iter().all(|(_, quality)| *quality == Quality::Unknown) {
            return false;
        }
        let is_edge =
            (self.indicated[0], self.readings[0]) == ((0, Quality::Good), (1, Quality::Good));
        // A REQ may have shown a value that has gone again since.
        let mut pins = self.binding.wish.data.iter().zip(&self.readings);
        let is_news = self.readings != self.indicated
            || pins.any(|((pin, _), (value, _))| {
                pin.is_some_and(|pin| block.value(pin).bits() != *value)
            });
        self.indicated.copy_from_slice(&self.readings);
        if if self.has_data() { is_news } else { is_edge } {
            self.show(block, self.ind);
        }
        false
    }

    fn on_state(&mut self, state: RunState, block: &mut dyn Block) {
        match state {
            RunState::Idle | RunState::Killed => self.bind(false, block),
            // An edge that came while the block was stopped is no longer news.
            RunState::Running if !self.has_data() => self.bind(!self.points.is_empty(), block),
            RunState::Running | RunState::Stopped => {}
        }
    }

    fn on_takeover(&mut self, block: &mut dyn Block) {
        let is_bound = self.binding.was_bound(block);
        self.bind(is_bound, block);
    }
}
