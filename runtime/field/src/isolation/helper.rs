//! The child's side: it loads one library, and hosts one instance of something in it.

#![allow(unsafe_code)]

use std::io::{self, BufReader};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, mpsc};

use bumpless_plugin::{Entry, abi};
use parking_lot::Mutex;

use super::protocol::{self, Answer, Notice, Order, PointChange, Source};
use crate::conformance;
use crate::plugins::driver::{DriverInstance, PointAccess};
use crate::plugins::link::{Link, Listener};
use crate::plugins::native::{Native, Refusal};
use crate::plugins::service::{Audience, OpenService};

/// The way to the parent, for any thread.
struct Parent {
    socket: Mutex<UnixStream>,
    values: Mutex<Vec<u64>>,
    changes: Mutex<Vec<(usize, PointChange)>>,
}

#[derive(Default)]
struct Hosted {
    native: Option<Native>,
    driver: Option<Box<dyn DriverInstance>>,
    service: Option<Box<dyn OpenService>>,
    link: Option<Link>,
}

/// Serves the parent at the other end of standard input, and ends the process when that has gone.
pub fn serve_as_child(bundled: &[&'static Entry]) -> io::Result<()> {
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    socket.peer_addr()?;
    let nothing = std::fs::File::open("/dev/null")?;
    // SAFETY: these take no pointers. A plugin that reads standard input must not get the orders. A
    // service manager signals every process at once, and the parent needs this one until it has
    // stopped. Rust's own handler would hide which signal a crash was.
    unsafe {
        libc::dup2(nothing.as_raw_fd(), libc::STDIN_FILENO);
        libc::signal(libc::SIGTERM, libc::SIG_IGN);
        libc::signal(libc::SIGINT, libc::SIG_IGN);
        libc::signal(libc::SIGSEGV, libc::SIG_DFL);
    }
    let (mut reader, (sender, orders)) = (BufReader::new(socket.try_clone()?), mpsc::channel());
    std::thread::Builder::new().spawn(move || {
        while protocol::read(&mut reader).is_ok_and(|order| sender.send(order).is_ok()) {}
        // SAFETY: it ends the process, without running a hung plugin's destructors.
        unsafe { libc::_exit(0) }
    })?;
    let (values, changes) = Default::default();
    let parent = Arc::new(Parent { socket: Mutex::new(socket), values, changes });
    let mut hosted = Hosted::default();
    for order in orders {
        let answer = hosted.obey(order, &parent, bundled).unwrap_or(Answer::Done(false));
        parent.tell(&Notice::Answer(answer));
    }
    Ok(())
}

fn load(source: &Source, bundled: &[&'static Entry]) -> Result<Native, Refusal> {
    match source {
        Source::File(bytes) => Native::load(bytes),
        Source::Bundled(name) => {
            let mut all = bundled.iter().flat_map(|entry| Native::bundled(entry));
            all.find(|own| own.manifest.name == *name)
                .ok_or_else(|| Refusal::Unloadable("it is not bundled".into()))
        }
    }
}

impl Hosted {
    fn obey(
        &mut self,
        order: Order,
        parent: &Arc<Parent>,
        bundled: &[&'static Entry],
    ) -> Option<Answer> {
        let native = self.native.as_ref();
        Some(Answer::Done(match order {
            Order::Load(source) => {
                let loaded =
                    load(&source, bundled).map(|own| self.native.insert(own).manifest.clone());
                return Some(Answer::Loaded(loaded));
            }
            Order::CreateDriver(index, config) => {
                return Some(Answer::Created(
                    match native?.drivers.get(index)?.create(&config.into()) {
                        Ok((driver, description)) => {
                            self.driver = Some(driver);
                            Ok(description)
                        }
                        Err(problems) => Err(problems.into_iter().map(Into::into).collect()),
                    },
                ));
            }
            Order::Start(values) => {
                *parent.values.lock() = values;
                self.driver.as_mut()?.start(parent.clone())
            }
            Order::Outputs(values) => {
                *parent.values.lock() = values;
                self.driver.as_mut()?.outputs_changed();
                true
            }
            Order::Stop(values, limit) => {
                *parent.values.lock() = values;
                self.driver.take()?.stop(limit)
            }
            Order::OpenService(index, variables) => {
                let (calls, interface) =
                    native?.services.get(index).zip(native?.manifest.services.get(index))?;
                self.service = calls.open(interface, &variables, parent.clone());
                self.service.is_some()
            }
            Order::Request(event, variables) => self.service.as_mut()?.request(event, &variables),
            Order::OpenLink(index, config) => {
                self.link = native?.layers.get(index)?.open(&config.into(), parent.clone());
                self.link.is_some()
            }
            Order::Send(message) => return Some(Answer::Sent(self.link.as_mut()?.send(&message))),
            Order::Close => {
                (self.service, self.link) = (None, None);
                true
            }
            Order::Ping => true,
            Order::Test(trial) => {
                conformance::carry_out(native?, trial, &|notice| parent.tell(&notice));
                return Some(Answer::Tested);
            }
        }))
    }
}

impl Parent {
    fn tell(&self, notice: &Notice) {
        // If the parent has gone, this process is about to end.
        _ = protocol::write(&*self.socket.lock(), notice);
    }
}

impl PointAccess for Parent {
    fn output(&self, point: usize) -> u64 {
        self.values.lock().get(point).copied().unwrap_or(0)
    }

    fn set_input(&self, point: usize, value: u64) {
        self.changes.lock().push((point, PointChange::Input(value)));
    }

    fn set_good(&self, point: usize, good: bool) {
        self.changes.lock().push((point, PointChange::Good(good)));
    }

    fn report(&self, healthy: bool, detail: &str) {
        let mut changes = self.changes.lock();
        self.tell(&Notice::Round(std::mem::take(&mut changes), healthy, detail.into()));
    }
}

impl Audience for Parent {
    fn emit(&self, event: usize, variables: Vec<u8>) -> bool {
        self.tell(&Notice::Emit(event, variables));
        true
    }

    fn fail(&self, reason: &str) {
        self.tell(&Notice::Fail(reason.into()));
    }

    fn heartbeat(&self, limit_ms: u32) {
        self.tell(&Notice::Heartbeat(limit_ms));
    }
}

impl Listener for Parent {
    fn event(&self, event: u32, detail: &str) {
        // Sending to another process is nothing for a container's thread.
        let event = if event == abi::LINK_OPENED_REAL_TIME { abi::LINK_OPENED } else { event };
        self.tell(&Notice::LinkEvent(event, detail.into()));
    }

    fn received(&self, bytes: &[u8]) -> usize {
        self.tell(&Notice::Received(bytes.into()));
        bytes.len()
    }
}
