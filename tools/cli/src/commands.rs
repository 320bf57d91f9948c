//! One module for each command.

pub mod administration;
pub mod change;
pub mod check;
pub mod completions;
pub mod coordinate;
pub mod demo;
pub mod doctor;
pub mod export;
pub mod history;
pub mod new;
pub mod plugin;
pub mod run;
pub mod sim;
pub mod status;
pub mod swap;
pub mod test;
pub mod timing;
pub mod verify;
pub mod watch;
