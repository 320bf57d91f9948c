//! The timing analysis of projects, and what the device does to hold deadlines.

mod deadlines {
    mod analysis;
    mod kernel;
    mod messages;
    mod random;
    mod remedies;
    mod support;
}
