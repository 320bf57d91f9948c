//! The one place that lets a client in, decides what it may do, and records a refusal.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use bumpless_model::report::{Basis, Intent, Management, Report, SwapRequest};
use bumpless_model::supervision::Actor;
use parking_lot::Mutex;

use super::throttle::FIRST_DELAY;
use super::{Login, Proof, Role, Security};
use crate::listen::blocking;
use crate::rate::Rate;

/// One user's refusals get this many entries at once, and then one a second that counts the rest.
/// Else anyone could fill the disk.
const REFUSAL_BURST: u32 = 1000;

/// A client that has been let in.
#[derive(Clone, Debug)]
pub struct Caller {
    pub actor: Actor,
    pub role: Role,
}

pub struct Guard {
    pub device: Arc<dyn Management>,
    /// `None` makes every client an engineer.
    pub security: Option<Arc<Security>>,
    /// By user, with the count of those that got no entry.
    refusals: Mutex<HashMap<String, (Rate, u64)>>,
    pub(crate) refused: AtomicU64,
    pub(crate) failed_logins: AtomicU64,
}

impl Guard {
    pub fn new(device: Arc<dyn Management>, security: Option<Arc<Security>>) -> Arc<Self> {
        let (refusals, refused, failed_logins) = Default::default();
        Arc::new(Self { device, security, refusals, refused, failed_logins })
    }

    /// A failure is answered late, and goes into the audit log.
    pub async fn log_in(self: &Arc<Self>, proof: Proof, via: String) -> Option<Login> {
        let security = self.security.clone()?;
        let name = match &proof {
            Proof::Password { name, .. } => Some(name.clone()),
            _ => None,
        };
        let guard = self.clone();
        let check = async { blocking(move || guard.check(&proof, via)).await.flatten() };
        match name {
            Some(name) => security.throttle.attempt(&name, check).await,
            // These cannot be guessed, so they need not wait for their turn.
            None => match check.await {
                None => {
                    tokio::time::sleep(FIRST_DELAY).await;
                    None
                }
                login => login,
            },
        }
    }

    fn check(&self, proof: &Proof, via: String) -> Option<Login> {
        let accounts = &self.security.as_ref()?.accounts;
        let login = accounts.check(proof);
        if login.is_none() {
            self.failed_logins.fetch_add(1, Ordering::Relaxed);
            let detail = match proof {
                Proof::Password { name, .. }
                    if accounts.all().is_ok_and(|all| all.contains_key(name)) =>
                {
                    format!("a wrong password for {name}")
                }
                // People type their password there by mistake.
                Proof::Password { .. } => "a name that has no account".into(),
                Proof::Certificate(own) => format!("no account has the valid certificate {own}"),
                Proof::Token(_) => "a token that no account has".into(),
            };
            self.refuse(&Actor::anonymous(via), "login", detail);
        }
        login
    }

    /// Who a client is now. `None` if it needs a login, or if its login has lapsed.
    pub fn caller(&self, login: Option<&Login>, via: String) -> Option<Caller> {
        let Some(security) = &self.security else {
            return Some(Caller { actor: Actor::anonymous(via), role: Role::Engineer });
        };
        let role = security.accounts.role(login?)?;
        Some(Caller { actor: Actor { user: login?.name().to_owned(), via }, role })
    }

    /// `deed` is for the audit log, such as `call Manager.Swap`. It may wait for the disk.
    pub fn permits(&self, caller: &Caller, needed: Role, deed: &str) -> bool {
        if caller.role < needed {
            let detail = format!("{deed}: it takes the role {needed}, not {}", caller.role);
            self.refuse(&caller.actor, "access", detail);
        }
        caller.role >= needed
    }

    /// Records something that was carried out. It may wait for the disk.
    pub fn record(&self, actor: &Actor, action: &str, details: Vec<String>) {
        let _acting = actor.act();
        self.device.record(action, true, details);
    }

    /// Records a refusal. It may wait for the disk.
    pub fn refuse(&self, actor: &Actor, action: &str, detail: String) {
        self.refused.fetch_add(1, Ordering::Relaxed);
        let mut refusals = self.refusals.lock();
        let (rate, unlisted) =
            refusals.entry(actor.user.clone()).or_insert_with(|| (Rate::new(1, REFUSAL_BURST), 0));
        if rate.take(Instant::now()).is_err() {
            *unlisted += 1;
            return;
        }
        let earlier = Some(std::mem::take(unlisted)).filter(|count| *count > 0);
        drop(refusals);
        let earlier =
            earlier.map(|count| format!("{count} refusals before this one have no entry"));
        let _acting = actor.act();
        self.device.record(action, false, [detail].into_iter().chain(earlier).collect());
    }

    /// The device records what it refuses to commit, but a client that plans first never gets so far.
    pub(crate) fn note_refusal(&self, action: &str, report: Report) -> Report {
        if !report.accepted {
            let first = report.diagnostics.iter().find(|own| own.is_error());
            let cause = first.map(|own| format!("{}: {}", own.code, own.message));
            self.refuse(&Actor::current(), action, cause.unwrap_or_default());
        }
        report
    }

    pub(crate) fn swap(&self, bundle: &[u8], basis: Option<&Basis>, intent: Intent) -> Report {
        let report = self.device.swap(&SwapRequest { bundle, basis, intent });
        if intent == Intent::Trial { self.note_refusal("plan", report) } else { report }
    }

    pub async fn refuse_stranger(self: &Arc<Self>, via: String, detail: String) {
        let guard = self.clone();
        blocking(move || guard.refuse(&Actor::anonymous(via), "access", detail)).await;
    }
}
