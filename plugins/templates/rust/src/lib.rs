#![forbid(unsafe_code)]

mod textfile;
mod ticker;
mod totalizer;

use bumpless_plugin::Polled;

bumpless_plugin::export!(bumpless_plugin::plugin!(
    blocks: [totalizer::Totalizer],
    services: [ticker::Running],
    drivers: [Polled<textfile::TextFile>],
));
