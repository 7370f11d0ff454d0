# For the Dask operator. Put the name of your own image in both places.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: pdes
spec:
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: dactor-pdes:latest
          imagePullPolicy: IfNotPresent
          args: [dask, scheduler]
          ports:
            - {name: tcp-comm, containerPort: 8786}
            - {name: http-dashboard, containerPort: 8787}
          readinessProbe:
            httpGet: {path: /health, port: http-dashboard}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: pdes
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
  worker:
    replicas: 4
    spec:
      containers:
        - name: worker
          image: dactor-pdes:latest
          imagePullPolicy: IfNotPresent
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1"]
          # All processors wait for the slowest, so each needs a whole core.
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
