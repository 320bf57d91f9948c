//! What `run` tells systemd. Started in any other way, it tells nobody.

use std::time::Instant;

use bumpless_model::report::Management;
use sd_notify::NotifyState;

use crate::host::Host;
use crate::stop::Stop;

fn notify(states: &[NotifyState<'_>]) {
    _ = sd_notify::notify(states).inspect_err(|error| log::warn!("cannot notify systemd: {error}"));
}

/// Reports readiness, and feeds the watchdog until there is a reason to stop or the time has come.
pub fn attend(stop: &Stop, until: Option<Instant>, hosts: &[Host]) -> Option<&'static str> {
    notify(&[NotifyState::Ready]);
    let gap = sd_notify::watchdog_enabled().map(|limit| limit / 4);
    let reason = loop {
        let Some(next) =
            gap.map(|gap| Instant::now() + gap).filter(|next| until.is_none_or(|end| *next < end))
        else {
            break stop.wait(until);
        };
        // A device whose management hangs gives no status, and so starves the watchdog.
        let describe = |host: &Host| {
            let status = host.device.status();
            let states =
                status.containers.iter().map(|own| format!(", {} {}", own.name, own.state));
            format!("version {}{}", status.version, states.take(8).collect::<String>())
        };
        let status = hosts.iter().map(describe).collect::<Vec<_>>().join("; ");
        notify(&[NotifyState::Watchdog, NotifyState::Status(&status.replace('\n', " "))]);
        if let Some(reason) = stop.wait(Some(next)) {
            break Some(reason);
        }
    };
    notify(&[NotifyState::Stopping]);
    reason
}
