//! A service's view of its block.

use std::ops::Range;

use bumpless_compiler::BlockCode;
use bumpless_model::{DataType, Nanos, ValueRef};

use crate::memory::Memory;
use crate::recorder::{Entry, Recorder};
use crate::service::Block;

pub(crate) struct Host<'a> {
    memory: &'a mut Memory,
    block: u32,
    /// A block that has left the program has no receivers.
    muted: bool,
    recorder: Option<&'a mut Recorder>,
    /// The bytes of the block that the service was given last, until they are recorded.
    lent: Option<Range<usize>>,
    troubles: Troubles,
}

#[derive(Default)]
pub(crate) struct Troubles {
    pub failure: Option<&'static str>,
    pub notice: Option<&'static str>,
    pub notices: u64,
}

impl<'a> Host<'a> {
    pub fn new(
        memory: &'a mut Memory,
        block: u32,
        muted: bool,
        recorder: Option<&'a mut Recorder>,
    ) -> Self {
        Self { memory, block, muted, recorder, lent: None, troubles: Troubles::default() }
    }

    /// The service has returned.
    pub fn finish(mut self) -> Troubles {
        self.record(Some(&Entry::Return));
        self.troubles
    }

    /// Records what the service has written, and then the entry.
    fn record(&mut self, entry: Option<&Entry<'_>>) {
        let Some(recorder) = &mut self.recorder else { return };
        if let Some(lent) = self.lent.take() {
            let instance = &self.memory.bytes()[self.memory.program().instance(self.block)];
            recorder.write_bytes(lent.start, &instance[lent]);
        }
        entry.into_iter().for_each(|entry| recorder.write(entry));
    }
}

impl Block for Host<'_> {
    fn code(&self) -> &BlockCode {
        self.memory.program().code(self.block)
    }

    fn value(&self, variable: usize) -> ValueRef<'_> {
        let slot = &self.code().variables[variable];
        let instance = &self.memory.bytes()[self.memory.program().instance(self.block)];
        ValueRef { data_type: &slot.data_type, bytes: &instance[slot.range()] }
    }

    fn value_mut(&mut self, variable: usize) -> (&DataType, &mut [u8]) {
        self.record(None);
        let (program, bytes) = self.memory.parts();
        let slot = &program.code(self.block).variables[variable];
        self.lent = Some(slot.range());
        (&slot.data_type, &mut bytes[program.instance(self.block)][slot.range()])
    }

    fn instance(&mut self) -> &mut [u8] {
        let (program, bytes) = self.memory.parts();
        self.lent = Some(0..program.instance(self.block).len());
        &mut bytes[program.instance(self.block)]
    }

    fn emit(&mut self, output: usize) {
        if !self.muted {
            self.record(Some(&Entry::Emit(output as u32)));
            self.memory.emit(self.block, output);
        }
    }

    fn now(&self) -> Nanos {
        self.memory.machine.now
    }

    fn fail(&mut self, cause: &'static str) {
        self.record(Some(&Entry::Fail(cause.into())));
        self.troubles.failure.get_or_insert(cause);
    }

    fn notice(&mut self, cause: &'static str) {
        self.troubles.notice = Some(cause);
        self.troubles.notices += 1;
    }
}
