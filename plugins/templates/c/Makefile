CFLAGS ?= -O2 -Wall -Wextra
SOURCES = plugin.c totalizer.c ticker.c textfile.c sleeper.c

@NAME@.so: $(SOURCES) $(wildcard *.h)
	$(CC) $(CFLAGS) -shared -fPIC -fvisibility=hidden -pthread -Wl,-z,defs $(SOURCES) -o $@
