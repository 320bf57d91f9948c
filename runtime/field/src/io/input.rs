//! `IX`, `IB`, `IW`, `ID`, `IL` and `IE`.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use bumpless_engine::service::{Block, Service, ServiceSpec};
use bumpless_model::Diagnostic;
use bumpless_model::command::RunState;

use super::binding::Binding;
use super::image::{Image, Quality, Watcher};
use crate::pins::{self, Status};

pub struct Input {
    binding: Binding,
    watcher: Arc<Watcher>,
    ind: usize,
    /// `IN`. Without it the block indicates rising edges.
    data: Option<usize>,
    /// What the application was last told without asking.
    indicated: (u64, Quality),
}

impl Input {
    pub fn new(image: &Arc<Image>, spec: &ServiceSpec<'_>) -> Result<Self, Diagnostic> {
        let data = spec.code.variable("IN");
        Ok(Self {
            binding: Binding::new(image, spec, data, false)?,
            ind: pins::event_output(spec, "IND")?,
            watcher: image.watch(spec.waker.clone()),
            data,
            indicated: (0, Quality::Unknown),
        })
    }

    /// An IND follows if the point differs from what the block shows. The application thus hears the
    /// same whether the first poll comes before or after the INIT.
    fn bind(&mut self, point: Option<usize>, block: &dyn Block) {
        self.watcher.point.store(point.unwrap_or(usize::MAX), SeqCst);
        let is_bad = self.binding.pins.shows(block, Status::BadQuality);
        let quality = if is_bad { Quality::Bad } else { Quality::Good };
        let present = self.binding.image.catch_up(&self.watcher);
        let shown = self.data.map(|data| (block.value(data).bits(), quality));
        self.indicated = shown.or(present).unwrap_or(self.indicated);
        if present.is_some_and(|present| present != self.indicated) {
            self.watcher.waker.wake();
        }
    }

    fn show(&self, block: &mut dyn Block, output: usize, (value, quality): (u64, Quality)) {
        self.data.into_iter().for_each(|data| block.set_bits(data, value));
        let status = if quality == Quality::Good { Status::Ok } else { Status::BadQuality };
        self.binding.pins.answer(block, output, status);
    }
}

impl Service for Input {
    fn on_event(&mut self, input: usize, block: &mut dyn Block) {
        if input == self.binding.pins.init {
            let point = self.binding.initialise(block);
            return self.bind(point, block);
        }
        let point = self.binding.image.points.get(self.watcher.point.load(SeqCst));
        let Some(point) = point.filter(|_| block.flag(self.binding.pins.qi)) else {
            return self.binding.decline(block);
        };
        let reading = point.read();
        self.show(block, self.binding.cnf, reading);
        if reading.1 == Quality::Unknown {
            // The application now takes the input for bad, so it must hear when it is not.
            self.indicated.1 = Quality::Unknown;
        }
    }

    fn on_wake(&mut self, block: &mut dyn Block) -> bool {
        let reading = self.binding.image.catch_up(&self.watcher);
        let Some(reading) = reading.filter(|(_, quality)| *quality != Quality::Unknown) else {
            return false;
        };
        let before = std::mem::replace(&mut self.indicated, reading);
        let is_edge = (before, reading) == ((0, Quality::Good), (1, Quality::Good));
        // A REQ may have shown a value that has gone again since.
        let is_news = |data| reading != before || reading.0 != block.value(data).bits();
        if is_edge || self.data.is_some_and(is_news) {
            self.show(block, self.ind, reading);
        }
        false
    }

    fn on_state(&mut self, state: RunState, block: &mut dyn Block) {
        match state {
            RunState::Idle | RunState::Killed => self.bind(None, block),
            // An edge that came while the block was stopped is no longer news.
            RunState::Running if self.data.is_none() => {
                self.bind(Some(self.watcher.point.load(SeqCst)), block)
            }
            RunState::Running | RunState::Stopped => {}
        }
    }

    fn on_takeover(&mut self, block: &mut dyn Block) {
        self.bind(self.binding.shown(block), block);
    }
}
