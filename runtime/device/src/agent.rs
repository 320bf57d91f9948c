//! The reconfiguration agent: it watches variables and faults, and switches among prepared modes.
//!
//! It has no thread. Each container that the modes concern has a [`Seat`], at which it evaluates
//! its share of the conditions between event chains, and posts them on the common [`Board`]. The
//! first seat decides. So on one container a switch needs no other thread at all.

mod board;
mod conditions;
mod decision;
mod modes;
mod outline;
mod pact;
mod seat;

pub(crate) use board::Board;
pub(crate) use conditions::Conditions;
pub(crate) use modes::{Linked, changed, inside, link};
pub(crate) use outline::outline;
pub(crate) use seat::Seat;
