// A private redis, for the tests and the benchmark. It listens only on a socket in its working folder.

/** Debian's redis-tools has the server under this name, with no service. The program acts by the name it is run as. */
const INSTALLED = '/usr/bin/redis-check-rdb';
const NAME = 'redis-server';
const SOCKET = 'redis.sock';
const COMMAND = [`./${NAME}`, '--port', '0', '--unixsocket', SOCKET];
/** The log line that says so, which starts with the process id. */
const READY = /^(\d+):M .*ready to accept connections/i;
/** Of `client->cmd` and `cmd->fullname` in redis 7.0. Another layout gives wrong names, so check the names. */
const OFFSETS = ['112', '400'];

module.exports = { INSTALLED, NAME, SOCKET, COMMAND, READY, OFFSETS };
