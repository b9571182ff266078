import { threadId } from 'node:worker_threads';
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';

@Controller()
class AppController {
  @Get('thread')
  thread() {
    return threadId;
  }

  @Get('crash')
  crash() {
    setTimeout(() => {
      throw new Error('a crash on request');
    });
  }

  onModuleDestroy() {
    console.log('hook onModuleDestroy');
  }

  beforeApplicationShutdown(signal: string) {
    console.log(`hook beforeApplicationShutdown ${signal}`);
  }

  async onApplicationShutdown(signal: string) {
    await new Promise((resolve) => setTimeout(resolve, 20));
    console.log(`hook onApplicationShutdown ${signal}`);
  }
}

@Module({ controllers: [AppController] })
class AppModule {}

async function bootstrap() {
  const app = await NestFactory.create(AppModule);
  app.enableShutdownHooks();
  await app.listen(process.env.PORT ?? 3000);
}
bootstrap();
