//! Cargo builds the examples along with the tests.

#[test]
fn it_loads_and_offers_what_the_bundled_plugin_does() {
    let (folder, mut plugins) = (tempfile::tempdir().unwrap(), bumpless_field::Plugins::new());
    let built = std::env::current_exe().unwrap().with_file_name("../examples/libmodbus_plugin.so");
    std::os::unix::fs::symlink(built, folder.path().join("modbus.so")).unwrap();
    plugins.load_folder(folder.path()).unwrap();
    assert_eq!(&*plugins.add_bundled(bumpless_modbus::ENTRY).unwrap_err().code, "E0603");
}
