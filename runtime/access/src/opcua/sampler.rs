//! Sampling for subscriptions.
//!
//! An item is known by its path, so it follows its variable through swaps. While the variable is
//! gone, the item reports `BadNodeIdUnknown`. All clients' items share their ticks, so a variable
//! is read once in a tick however many watch it.
//!
//! The library holds back a value whose source timestamp is less than the sampling interval after
//! the last, changes that timestamp, and may never send it. So ticks lie on a grid of the calendar's
//! time, a sample is stamped with its tick, and one that is still too early goes without a stamp.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use opcua::server::{CreateMonitoredItem, MonitoredItemHandle, SubscriptionCache};
use opcua::types::{AttributeId, DataValue, DateTime, MonitoringMode, NodeId, StatusCode, Variant};
use parking_lot::Mutex;

use super::space::Space;
use super::variant::TICKS_TO_1970;
use crate::security::Role;

pub const TICK_MS: u32 = 50;
/// Of all clients together.
const MAX_MONITORED: usize = 200_000;
/// So many values a container copies at a time, which takes it some microseconds.
const BATCH: usize = 500;

type Target = (NodeId, AttributeId);

#[derive(Default)]
pub struct Sampler {
    items: Mutex<HashMap<MonitoredItemHandle, Item>>,
}

pub struct Item {
    target: Arc<Target>,
    /// Negative for that of the subscription, which the library does not tell us.
    pub interval_ms: f64,
    mode: MonitoringMode,
    has_filter: bool,
    last: (Option<Variant>, StatusCode),
    /// The ticks of the latest sample, and of the latest that was reported.
    sampled: u64,
    reported: u64,
}

/// The number of the present tick, and the time until the next.
fn clock() -> (u64, Duration) {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as u64;
    let length = u64::from(TICK_MS) * 1000;
    (now / length, Duration::from_micros(length - now % length))
}

impl Item {
    fn is_after(&self, earlier: u64, tick: u64) -> bool {
        let gap = (self.interval_ms / f64::from(TICK_MS)).ceil().max(1.0) as u64;
        tick >= earlier.saturating_add(gap)
    }

    fn is_due(&self, tick: u64) -> bool {
        let is_set_back = tick + 1 < self.sampled;
        self.mode != MonitoringMode::Disabled && (self.is_after(self.sampled, tick) || is_set_back)
    }

    fn stamp(&self, tick: u64) -> Option<DateTime> {
        let time = TICKS_TO_1970 + (tick * u64::from(TICK_MS) * 10_000) as i64;
        (self.interval_ms >= 0.0 && self.is_after(self.reported, tick)).then(|| time.into())
    }

    pub fn set_mode(&mut self, mode: MonitoringMode) {
        // The library has dropped whatever it got meanwhile.
        if std::mem::replace(&mut self.mode, mode) == MonitoringMode::Disabled {
            (self.last, self.sampled) = ((None, StatusCode::BadWaitingForInitialData), 0);
        }
    }
}

impl Sampler {
    pub fn add(&self, created: &CreateMonitoredItem, first: &DataValue) -> Result<(), StatusCode> {
        let (mut items, target) = (self.items.lock(), created.item_to_monitor());
        if items.len() >= MAX_MONITORED {
            return Err(StatusCode::BadTooManyMonitoredItems);
        }
        let next = clock().0 + 1;
        let item = Item {
            target: Arc::new((target.node_id.clone(), target.attribute_id)),
            interval_ms: created.sampling_interval(),
            mode: created.monitoring_mode(),
            // The library does not export the filter's type.
            has_filter: format!("{:?}", created.filter()) != "None",
            last: (first.value.clone(), first.status()),
            sampled: next,
            reported: next,
        };
        items.insert(created.handle(), item);
        Ok(())
    }

    pub fn change(&self, handle: MonitoredItemHandle, change: impl FnOnce(&mut Item)) {
        self.items.lock().get_mut(&handle).map(change);
    }

    pub fn remove(&self, handle: MonitoredItemHandle) {
        self.items.lock().remove(&handle);
    }

    pub async fn run(self: Arc<Self>, space: Arc<Space>, subscriptions: Arc<SubscriptionCache>) {
        loop {
            tokio::time::sleep(clock().1).await;
            space.uploads.expire();
            if !self.items.lock().is_empty() {
                let (sampler, subscriptions) = (self.clone(), subscriptions.clone());
                _ = space.run(move |space| sampler.sample(clock().0, space, &subscriptions)).await;
            }
        }
    }

    fn sample(&self, tick: u64, space: &Space, subscriptions: &SubscriptionCache) {
        let mut due = HashMap::<_, Vec<_>>::new();
        for (handle, item) in self.items.lock().iter_mut().filter(|(_, own)| own.is_due(tick)) {
            item.sampled = tick;
            due.entry(item.target.clone()).or_default().push(*handle);
        }
        for batch in Vec::from_iter(due).chunks(BATCH) {
            let targets: Vec<_> = batch.iter().map(|(target, _)| Target::clone(target)).collect();
            let mut values = space.read(Role::Viewer, &targets);
            // Large values of different clients must not crowd each other out.
            for (value, target) in values.iter_mut().zip(targets.chunks(1)) {
                if value.status() == StatusCode::BadEncodingLimitsExceeded {
                    *value = space.read(Role::Viewer, target).remove(0);
                }
            }
            self.report(tick, batch, values, subscriptions);
        }
    }

    fn report(
        &self,
        tick: u64,
        batch: &[(Arc<Target>, Vec<MonitoredItemHandle>)],
        values: Vec<DataValue>,
        subscriptions: &SubscriptionCache,
    ) {
        let (mut notifier, mut items) = (subscriptions.data_notifier(), self.items.lock());
        for ((target, handles), value) in batch.iter().zip(values) {
            let Some(mut receivers) = notifier.notify_for(&target.0, target.1) else { continue };
            for handle in handles {
                let Some(item) = items.get_mut(handle) else { continue };
                let is_same_value = item.last.0 == value.value;
                if is_same_value && item.last.1 == value.status() {
                    continue;
                }
                // Without a filter the library reports only new values, but the standard also a
                // new quality. An empty sample in between makes the value new.
                if is_same_value && !item.has_filter {
                    let status = Some(StatusCode::BadWaitingForInitialData);
                    receivers.data_value_to_item(DataValue { status, ..DataValue::null() }, handle);
                }
                let stamped = DataValue { source_timestamp: item.stamp(tick), ..value.clone() };
                (item.last, item.reported) = ((value.value.clone(), value.status()), tick);
                receivers.data_value_to_item(stamped, handle);
            }
        }
    }
}
