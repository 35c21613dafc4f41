from emameasure._cli.app import start

start()
