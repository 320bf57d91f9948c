//! One driver's points and health. It gathers what the plugin says in a round, and publishes that at
//! the round's end.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use bumpless_model::Value;
use bumpless_model::literal::OneLine;
use bumpless_model::report::{DriverStatus, PointStatus};
use parking_lot::Mutex;

use super::channel::Channel;
use super::conversion::mask;
use super::image::Image;
use super::point::Quality;
use crate::plugins::driver::PointAccess;

/// A device that comes and goes is logged at most this often.
const LOG_INTERVAL: Duration = Duration::from_secs(1);

pub struct Station {
    pub image: Arc<Image>,
    pub lane: usize,
    pub state: Mutex<State>,
}

#[derive(Default)]
pub struct State {
    pub status: DriverStatus,
    /// First those that the plugin knows, by its indices, and then the simulated ones.
    pub channels: Vec<Channel>,
    /// Its points belong to a successor, or to nobody.
    pub is_retired: bool,
    /// How long the plugin may be silent, in nanoseconds, and when it last reported.
    pub patience: Option<u64>,
    pub reported: Option<u64>,
    /// The present round: channels, each with the input's value if it was read, and its success.
    round: Vec<(usize, Option<u64>, bool)>,
    /// The health that the log shows, and since when.
    logged: Option<(bool, Instant)>,
}

impl State {
    /// Shows blocks what has changed in these channels.
    pub fn publish(&mut self, image: &Image, touched: impl Iterator<Item = usize>) {
        let is_news = |index: &usize| {
            let channel = &mut self.channels[*index];
            let reading = channel.reading();
            channel.state.published.replace(reading) != Some(reading)
        };
        let changed: Vec<_> = touched.filter(is_news).collect();
        let channels = changed.into_iter().map(|index| &self.channels[index]);
        if !self.is_retired {
            image.publish(&channels.map(|own| (&*own.point, own.reading())).collect::<Vec<_>>());
        }
    }

    pub fn publish_all(&mut self, image: &Image) {
        self.publish(image, 0..self.channels.len());
    }

    /// Of the channels that are not simulated.
    pub fn mark_all(&mut self, image: &Image, quality: Quality) {
        self.round.clear();
        let exchanged = self.channels.iter_mut().filter(|own| own.twin.is_none());
        exchanged.for_each(|channel| channel.state.quality = quality);
        self.publish_all(image);
    }

    fn stage(&mut self, index: usize, value: Option<u64>, is_good: bool) {
        let channel = self.channels.get(index).filter(|own| own.twin.is_none());
        if channel.is_some_and(|own| value.is_none() || !own.point.is_output) {
            // A plugin that never reports must not use up the memory.
            if self.round.len() >= 4 * self.channels.len() + 64 {
                self.round.reverse();
                self.round.sort_by_key(|change| change.0);
                self.round.dedup_by(|earlier, later| {
                    later.1 = later.1.or(earlier.1.filter(|_| earlier.0 == later.0));
                    earlier.0 == later.0
                });
            }
            self.round.push((index, value, is_good));
        }
    }

    pub fn set_health(&mut self, healthy: bool, detail: &str) {
        self.status.healthy = healthy;
        detail.clone_into(&mut self.status.detail);
        if self
            .logged
            .is_none_or(|(shown, since)| shown != healthy && since.elapsed() >= LOG_INTERVAL)
        {
            self.logged = Some((healthy, Instant::now()));
            let (level, state) =
                if healthy { (log::Level::Info, "up") } else { (log::Level::Warn, "down") };
            log::log!(
                level,
                "driver {} is {state}: {}",
                OneLine(&self.status.name),
                OneLine(detail)
            );
        }
    }
}

impl Station {
    pub fn status(&self) -> DriverStatus {
        let state = self.state.lock();
        let bad_points =
            state.channels.iter().filter(|own| own.state.quality != Quality::Good).count();
        DriverStatus { points: state.channels.len(), bad_points, ..state.status.clone() }
    }

    pub fn points(&self) -> Vec<PointStatus> {
        let (state, now) = (self.state.lock(), self.image.now());
        let mut channels: Vec<_> = state.channels.iter().collect();
        channels.sort_by_key(|own| own.position);
        let status = |own: &Channel| {
            let bits = if own.point.is_output { own.output(&self.image) } else { own.reading().0 };
            let age = || now.saturating_sub(own.point.updated.load(SeqCst)) as i64;
            PointStatus {
                driver: state.status.name.clone(),
                name: own.point.name.clone(),
                is_output: own.point.is_output,
                value: Value::from_bits(own.point.data_type, bits),
                is_good: own.state.quality == Quality::Good,
                age_ns: own.state.was_exchanged.then(age),
            }
        };
        channels.into_iter().map(status).collect()
    }

    pub fn give_up(&self, reason: &str) {
        let mut state = self.state.lock();
        state.mark_all(&self.image, Quality::Bad);
        let status = &mut state.status;
        (status.healthy, status.detail) = (false, format!("{reason} ({})", status.detail));
        log::error!("driver {}: {}", OneLine(&status.name), OneLine(&status.detail));
    }

    /// Passes values between the simulated points and their twins.
    pub fn mirror(&self) {
        let (state, image) = (&mut *self.state.lock(), &*self.image);
        let first = state.channels.partition_point(|own| own.twin.is_none());
        let mut twins = Vec::new();
        for channel in &mut state.channels[first..] {
            let Some(twin) = &channel.twin else { continue };
            let value =
                if twin.is_output { image.driven(twin) } else { Some(channel.output(image)) };
            if std::mem::replace(&mut channel.state.mirrored, value) != value {
                channel.state.quality = if value.is_some() { Quality::Good } else { Quality::Bad };
                channel.state.value = value.unwrap_or(channel.state.value);
                channel.state.was_exchanged = true;
                channel.point.updated.store(image.now(), SeqCst);
                twins.push((&**twin, (channel.state.value, Quality::Good)));
            }
        }
        if !state.is_retired {
            image.publish(&twins);
        }
        state.publish(image, first..state.channels.len());
    }

    /// Makes bad what has not been heard of for too long. Returns when to look again.
    pub fn expire(&self, now: u64) -> Option<u64> {
        let (state, mut next) = (&mut *self.state.lock(), None::<u64>);
        let mut is_past = |since: Option<u64>, limit: u64| {
            let end = since.map(|since| since + limit);
            // What is not being waited for now may be by then.
            let look = end.filter(|end| *end > now).unwrap_or(now + limit);
            next = Some(next.map_or(look, |next| next.min(look)));
            end.is_some_and(|end| end <= now)
        };
        if let Some(patience) = state.patience.filter(|own| is_past(state.reported, *own)) {
            state.reported = None;
            state.mark_all(&self.image, Quality::Bad);
            state.set_health(
                false,
                &format!("it has reported nothing for {:?}", Duration::from_nanos(patience)),
            );
        }
        let mut expired = Vec::new();
        for (index, channel) in
            state.channels.iter_mut().enumerate().filter(|own| own.1.twin.is_none())
        {
            let since =
                (channel.state.quality != Quality::Bad).then(|| channel.point.updated.load(SeqCst));
            if channel.max_age.is_some_and(|limit| is_past(since, limit)) {
                channel.state.quality = Quality::Bad;
                expired.push(index);
            }
        }
        state.publish(&self.image, expired.into_iter());
        next
    }
}

impl PointAccess for Station {
    fn output(&self, point: usize) -> u64 {
        self.state.lock().channels.get(point).map_or(0, |channel| channel.raw(&self.image))
    }

    fn set_input(&self, point: usize, value: u64) {
        self.state.lock().stage(point, Some(value), true);
    }

    fn set_good(&self, point: usize, good: bool) {
        self.state.lock().stage(point, None, good);
    }

    fn report(&self, healthy: bool, detail: &str) {
        let (state, now) = (&mut *self.state.lock(), self.image.now());
        let mut round = std::mem::take(&mut state.round);
        for &(index, value, is_good) in &round {
            let channel = &mut state.channels[index];
            match value {
                Some(raw) => channel.take_raw(raw & mask(channel.conversion.raw)),
                // An input cannot be good without a value.
                None if channel.point.is_output || channel.state.raw.is_some() => {
                    channel.state.quality = Quality::Good
                }
                None => {}
            }
            if !is_good {
                channel.state.quality = Quality::Bad;
            }
        }
        for channel in round.iter().map(|change| change.0) {
            let channel = &mut state.channels[channel];
            if channel.state.quality == Quality::Good && !state.is_retired {
                channel.state.was_exchanged = true;
                channel.point.updated.store(now, SeqCst);
            }
        }
        state.publish(&self.image, round.drain(..).map(|change| change.0));
        (state.round, state.reported) = (round, Some(now));
        state.status.rounds += 1;
        state.status.failed_rounds += u64::from(!healthy);
        state.set_health(healthy, detail);
    }

    fn lose(&self, reason: &str) {
        let mut state = self.state.lock();
        state.mark_all(&self.image, Quality::Bad);
        state.status.restarts += 1;
        // A crash is always worth a line, and the back-off limits their rate.
        state.logged = None;
        state.set_health(false, reason);
    }
}
