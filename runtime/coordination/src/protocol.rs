//! The protocol of Ben Hadj Ali, Khalgui and Ben Ahmed (2014), made safe against lost, repeated and
//! late messages, and against crashes.
//!
//! # Invariants
//! - A decision is in the [`Ledger`] before any agent hears of it, and each agent that it names has
//!   asked or voted for it.
//! - An agent that is not in doubt has the latest decision that names it.
//!
//! Neither rests on clocks: the lease only decides when a standby tries to take over, and a write
//! that compares the ledger's revision shuts out the coordinator before it.

mod agent;
mod coordinator;
mod ledger;
mod message;
mod poll;
mod tenure;

pub use agent::{Agent, Memory};
pub use coordinator::Coordinator;
pub use ledger::{Ledger, Record, Verdict};
pub use message::{Briefing, Cause, Envelope, Message, Occasion, Party, Rejection};
pub use tenure::Access;

/// What a party has to send, in order.
pub type Outbox = Vec<(Party, Envelope)>;

/// How often an agent reports when nothing happens. Its silence lasts three times as long.
pub fn heartbeat(rules: &bumpless_model::coordination::Rules) -> bumpless_model::Nanos {
    rules.terms.lease / 2
}
