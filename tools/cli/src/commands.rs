//! One module for each command.

pub mod check;
pub mod demo;
pub mod new;
pub mod run;
pub mod sim;
pub mod status;
pub mod test;
pub mod verify;
pub mod watch;
