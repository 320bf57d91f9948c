//! A link of an isolated layer. If its process ends or hangs, the link closes.
//!
//! All links of a device share one worker, so a thread of the link's own waits for the process.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use bumpless_plugin::abi;
use bumpless_plugin::layer::LinkConfig;

use super::Child;
use super::protocol::{Answer, Notice, Order, Source};
use crate::plugins::{Listener, OwnLink};

const WAITING_MESSAGES: usize = 256;
/// How long closing waits for the process to give up the link's address.
const LINGER: Duration = Duration::from_millis(250);
/// The pause before the rest of a stream is offered again.
const RETRY: Duration = Duration::from_millis(1);

struct Isolated {
    messages: Option<SyncSender<Vec<u8>>>,
    is_closed: Arc<AtomicBool>,
    /// Disconnects when the process has gone.
    ended: Receiver<()>,
}

/// Once the link is closed, its block may have opened another, and must hear no more of this one.
#[derive(Clone)]
struct Hearer(Arc<dyn Listener>, Arc<AtomicBool>);

impl Hearer {
    fn hear(&self, notice: Notice) {
        let is_open = || !self.1.load(Ordering::SeqCst);
        match notice {
            _ if !is_open() => {}
            Notice::LinkEvent(event, detail) => self.0.event(event, &detail),
            Notice::Ended(reason) => self.0.event(abi::LINK_CLOSED, &reason),
            Notice::Received(bytes) => {
                let mut taken = self.0.received(&bytes);
                while taken < bytes.len() && is_open() {
                    std::thread::sleep(RETRY);
                    taken += self.0.received(&bytes[taken..]);
                }
            }
            _ => {}
        }
    }
}

pub fn open_link(
    source: &Source,
    limit: Duration,
    index: usize,
    config: &LinkConfig,
    listener: &Arc<dyn Listener>,
) -> Result<Box<dyn OwnLink>, String> {
    let ((messages, waiting), (alive, ended)) =
        (mpsc::sync_channel(WAITING_MESSAGES), mpsc::channel());
    let (source, order, is_closed) =
        (source.clone(), Order::OpenLink(index, config.into()), Arc::<AtomicBool>::default());
    let hearer = Hearer(listener.clone(), is_closed.clone());
    let attend = move || {
        let own = hearer.clone();
        let serve = || {
            let mut child = Child::start(&source, move |notice| own.hear(notice))?;
            if child.command(&order, limit)? {
                for message in waiting {
                    if !matches!(child.call(&Order::Send(message), limit)?, Answer::Sent(abi::OK)) {
                        hearer.hear(Notice::LinkEvent(abi::LINK_SEND_FAILED, String::new()));
                    }
                }
            }
            child.command(&Order::Close, limit)
        };
        hearer.hear(Notice::Ended(serve().err().unwrap_or_default()));
        drop(alive);
    };
    let spawned = std::thread::Builder::new().name("plugin-link".into()).spawn(attend);
    spawned.map_err(|error| format!("cannot start a thread: {error}"))?;
    Ok(Box::new(Isolated { messages: Some(messages), is_closed, ended }))
}

impl OwnLink for Isolated {
    fn send(&mut self, message: &[u8]) -> u32 {
        let sent = self.messages.as_ref().map(|own| own.try_send(message.into()));
        if matches!(sent, Some(Ok(()))) { abi::OK } else { abi::FAILED }
    }
}

impl Drop for Isolated {
    fn drop(&mut self) {
        self.is_closed.store(true, Ordering::SeqCst);
        self.messages = None;
        _ = self.ended.recv_timeout(LINGER);
    }
}
