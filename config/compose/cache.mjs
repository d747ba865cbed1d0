// A sample upstream, which answers every request with the name of its container.
import { createServer } from 'node:http';
import { hostname } from 'node:os';

const server = createServer((_request, response) => response.end(`served by ${hostname()}\n`));
server.listen(Number(process.env.PORT ?? 9000), process.env.HOST);
