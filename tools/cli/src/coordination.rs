//! Runs the coordination between devices: on a thread of its own, or stepped by a simulation.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::thread::{JoinHandle, Thread};
use std::time::Duration;

use bumpless_coordination::proof::prove;
use bumpless_coordination::{Link, LocalLink, NatsLink, NatsOptions, Node, Setup};
use bumpless_device::Clock;
use bumpless_model::coordination::{Coordinated, CoordinationSpec, Rules};
use bumpless_model::{Diagnostic, Nanos};
use parking_lot::Mutex;

use crate::arguments::Nats;
use crate::exit::Failure;
use crate::host::Host;

/// Folders of the store. No device's has a dot in its name.
const AGENTS: &str = "agents.d";
const LEDGER: &str = "ledger.d";

fn cannot(why: impl ToString) -> Failure {
    Failure::usage(format!("cannot coordinate: {}", why.to_string()), "see docs/coordination.md")
}

/// What the proof of a system's properties finds. The devices of one project share it.
pub fn judge(spec: &Arc<CoordinationSpec>) -> Vec<Diagnostic> {
    static LATEST: Mutex<(Weak<CoordinationSpec>, Vec<Diagnostic>)> =
        Mutex::new((Weak::new(), Vec::new()));
    let mut latest = LATEST.lock();
    if latest.0.as_ptr() != Arc::as_ptr(spec) {
        *latest =
            (Arc::downgrade(spec), prove(spec).map_or_else(|errors| errors, |own| own.diagnostics));
    }
    latest.1.clone()
}

fn members(hosts: &[Host], bell: &Arc<Bell>) -> Vec<Arc<dyn Coordinated>> {
    let member = |host: &Host| {
        let bell = bell.clone();
        host.device.on_news(Box::new(move || bell.ring()));
        host.device.clone() as Arc<dyn Coordinated>
    };
    hosts.iter().map(member).collect()
}

#[derive(Default)]
struct Bell {
    is_rung: AtomicBool,
    thread: OnceLock<Thread>,
}

impl Bell {
    /// On Linux this is at most one wake-up of a futex, so a container may do it.
    fn ring(&self) {
        self.is_rung.store(true, Ordering::SeqCst);
        self.thread.get().into_iter().for_each(Thread::unpark);
    }

    fn take(&self) -> bool {
        self.is_rung.swap(false, Ordering::SeqCst)
    }
}

impl Nats {
    /// `None` without servers.
    pub fn options(&self) -> Option<NatsOptions> {
        Some(NatsOptions {
            servers: Some(self.nats.clone()).filter(|own| !own.is_empty())?,
            system: self.system.clone()?,
            credentials: self.nats_credentials.clone(),
            authority: self.nats_ca.clone(),
        })
    }
}

/// What is made before any device starts, so that a mistake in it starts none.
pub struct Prepared {
    bell: Arc<Bell>,
    link: Box<dyn Link>,
    coordinator: Option<Arc<str>>,
}

impl Prepared {
    /// Without NATS, the process has its own coordinator, with its ledger below `store`.
    pub fn new(
        nats: Option<&NatsOptions>,
        devices: &[&str],
        has_coordinator: bool,
        store: Option<&Path>,
    ) -> Result<Self, Failure> {
        let bell = Arc::<Bell>::default();
        let link: Box<dyn Link> = match nats {
            Some(options) => {
                let devices = devices.iter().map(|own| Some(*own));
                let parties: Vec<_> = devices.chain(has_coordinator.then_some(None)).collect();
                let bell = bell.clone();
                Box::new(
                    NatsLink::open(options, &parties, Arc::new(move || bell.ring()))
                        .map_err(cannot)?,
                )
            }
            None => Box::new(LocalLink::open(store.map(|own| own.join(LEDGER))).map_err(cannot)?),
        };
        // A device's name lets its restart take the lease back at once.
        let unique = || {
            let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
            format!("{host}:{}", std::process::id())
        };
        let name = devices.first().map_or_else(unique, |own| (*own).to_owned());
        Ok(Self { bell, link, coordinator: has_coordinator.then(|| name.into()) })
    }

    fn node(
        self,
        hosts: &[Host],
        rules: Option<Arc<Rules>>,
        store: Option<&Path>,
        clock: &Clock,
    ) -> Result<Node, Failure> {
        let Self { bell, link, coordinator } = self;
        let (devices, folder) = (members(hosts, &bell), store.map(|own| own.join(AGENTS)));
        bell.ring();
        Node::new(Setup { devices, link, coordinator, rules, folder, epoch: clock.epoch() })
            .map_err(cannot)
    }

    /// `rules` are for a coordinator without devices.
    pub fn spawn(
        self,
        hosts: &[Host],
        rules: Option<Arc<Rules>>,
        store: Option<&Path>,
    ) -> Result<Running, Failure> {
        let (bell, is_over) = (self.bell.clone(), Arc::<AtomicBool>::default());
        let mut node = self.node(hosts, rules, store, &Clock::Real)?;
        let ends = is_over.clone();
        let serve = move || {
            _ = bell.thread.set(std::thread::current());
            while !ends.load(Ordering::SeqCst) {
                if !node.step(Clock::Real.now()) {
                    let left = node
                        .next_due()
                        .map_or(Nanos::MAX, |due| due.saturating_sub(Clock::Real.now()));
                    std::thread::park_timeout(Duration::from_nanos(left.max(0) as u64));
                }
            }
        };
        let thread = std::thread::Builder::new().name("coordination".into()).spawn(serve);
        Ok(Running { thread: Some(thread.map_err(cannot)?), is_over })
    }
}

/// Until it is dropped.
pub struct Running {
    thread: Option<JoinHandle<()>>,
    is_over: Arc<AtomicBool>,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.is_over.store(true, Ordering::SeqCst);
        if let Some(thread) = self.thread.take() {
            thread.thread().unpark();
            _ = thread.join();
        }
    }
}

/// On a virtual clock, where messages take no time.
pub struct Stepped {
    node: Node,
    bell: Arc<Bell>,
    clock: Clock,
    due: Option<Nanos>,
}

impl Stepped {
    pub fn new(hosts: &[Host], clock: Clock) -> Result<Self, Failure> {
        let prepared = Prepared::new(None, &["simulation"], true, None)?;
        let bell = prepared.bell.clone();
        Ok(Self { node: prepared.node(hosts, None, None, &clock)?, bell, clock, due: None })
    }

    pub fn next_due(&self) -> Option<Nanos> {
        self.due
    }

    /// Returns whether there was anything to do.
    pub fn settle(&mut self) -> bool {
        let now = self.clock.now();
        let is_due = self.bell.take() || self.due.is_some_and(|due| due <= now);
        if is_due {
            while self.node.step(now) {}
            self.due = self.node.next_due();
        }
        is_due
    }
}
