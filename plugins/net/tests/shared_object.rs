//! Cargo builds the examples along with the tests.

#[test]
fn it_loads_and_offers_what_the_bundled_plugin_does() {
    let (folder, mut plugins) = (tempfile::tempdir().unwrap(), bumpless_field::Plugins::new());
    let built = std::env::current_exe().unwrap().with_file_name("../examples/libnet_plugin.so");
    std::os::unix::fs::symlink(built, folder.path().join("net.so")).unwrap();
    plugins.load_folder(folder.path()).unwrap();
    assert_eq!(&*plugins.add_bundled(bumpless_net::ENTRY).unwrap_err().code, "E0603");
}
