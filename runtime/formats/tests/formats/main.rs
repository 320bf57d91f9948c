//! The readers, through their public calls.

mod blocks;
mod bundles;
mod encodings;
mod limits;
mod manual;
mod projects;
mod structured_text;
mod sub_applications;
mod support;
mod systems;
mod xml;
