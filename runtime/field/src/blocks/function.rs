//! A plugin's function block. Its code runs on the container's thread, on the instance's own bytes.
//!
//! Native code calls the plugin [directly](super::direct) if it can, and this only explains failures.

use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use bumpless_compiler::machine::PluginCall;
use bumpless_engine::service::{Block, Service, ServiceSpec};
use bumpless_model::{Diagnostic, members};
use bumpless_plugin::abi;
use parking_lot::Mutex;

use super::unfit;
use crate::plugins::Member;
use crate::plugins::block::BlockCalls;

/// By implementation. Like the plugins' code, they are kept for ever.
static REASONS: Mutex<BTreeMap<String, &Reasons>> = Mutex::new(BTreeMap::new());

/// The first reasons that a type's blocks gave. A fault's text must outlive its block, and cannot be
/// allocated where the fault occurs.
#[derive(Default)]
struct Reasons {
    texts: [OnceLock<[u8; 112]>; 32],
    used: AtomicUsize,
}

pub struct FunctionBlock {
    calls: BlockCalls,
    /// Of the plugin's struct in the instance.
    start: usize,
    /// By event input: the outputs that it may not choose about, and those among them that it emits.
    promises: Box<[(u64, u64)]>,
    call: abi::Call,
    reasons: &'static Reasons,
}

fn text(reason: &[u8]) -> &str {
    let bytes = reason.split(|byte| *byte == 0).next().unwrap_or_default();
    bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid())
}

impl Reasons {
    fn keep(&'static self, reason: &[u8; 112]) -> Option<&'static str> {
        let mut known = self.texts.iter().filter_map(|own| Some(text(own.get()?)));
        known.find(|own| *own == text(reason)).or_else(|| {
            let free = self.texts.get(self.used.fetch_add(1, Ordering::Relaxed))?;
            Some(text(free.get_or_init(|| *reason)))
        })
    }
}

impl FunctionBlock {
    pub fn new(
        member: &Member,
        index: usize,
        offsets: &[usize],
        spec: &ServiceSpec<'_>,
    ) -> Result<Self, Diagnostic> {
        let interface = &member.library.manifest.blocks[index];
        let native = member.isolation.is_none().then(|| member.library.native().ok()).flatten();
        let Some(native) = native else {
            let reason = format!(
                "{} runs on its container's thread, but its plugin is isolated",
                interface.name
            );
            return Err(unfit(spec, &reason)
                .help("move the block type to a plugin of its own, or do not isolate this one"));
        };
        let start = offsets.first().copied().unwrap_or(0);
        if interface
            .variables
            .iter()
            .zip(offsets)
            .any(|(own, offset)| start + own.offset != *offset)
        {
            return Err(unfit(spec, "its type has other variables than its plugin")
                .help("use the plugin's own type"));
        }
        let mut reasons = REASONS.lock();
        Ok(Self {
            calls: native.blocks[index],
            start,
            promises: interface
                .inputs
                .iter()
                .map(|own| (own.emits | !own.may_emit, own.emits))
                .collect(),
            call: BlockCalls::call(),
            reasons: reasons
                .entry(spec.implementation.into())
                .or_insert_with(|| Box::leak(Box::default())),
        })
    }

    #[cold]
    fn cause(&self, result: u32, reason: &[u8; 112]) -> &'static str {
        match result {
            abi::OK => "its plugin emitted other events than it declares",
            _ => self
                .reasons
                .keep(reason)
                .filter(|own| !own.is_empty())
                .unwrap_or("its plugin failed"),
        }
    }
}

impl Service for FunctionBlock {
    fn on_event(&mut self, input: usize, block: &mut dyn Block) {
        let (fixed, always) = self.promises[input];
        self.call.now_ns = block.now();
        let result = self.calls.run(&mut block.instance()[self.start..], input, &mut self.call);
        if result != abi::OK || self.call.emit & fixed != always {
            return block.fail(self.cause(result, &self.call.reason));
        }
        members(self.call.emit).for_each(|output| block.emit(output));
    }

    fn explain(&self, call: &PluginCall) -> Option<&'static str> {
        Some(self.cause(call.result, &call.reason))
    }
}
