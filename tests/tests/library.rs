//! The behaviour of the built-in blocks, through `bumpless sim`.

mod library {
    mod control;
    mod events;
    mod functions;
    mod script;
}
